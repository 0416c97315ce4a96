from rt_controller.cli import app

app(prog_name="rt-controller")
