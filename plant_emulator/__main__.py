from plant_emulator.cli import app

app(prog_name="plant-emulator")
