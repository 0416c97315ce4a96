# An emulated plant, its controller, and Prometheus at http://127.0.0.1:9090.
# All three share one network namespace, so Modbus and the metrics never leave its loopback.
name: dvpp

x-hardened: &hardened
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-dvpp: &dvpp
  <<: *hardened
  build:
    context: ..
    dockerfile: deploy/Containerfile
  init: true

services:
  emulator:
    <<: *dvpp
    command: [plant-emulator, serve, /etc/plant-emulator/scenario.toml]
    network_mode: service:prometheus
    volumes:
      - ./scenario.toml:/etc/plant-emulator/scenario.toml:ro
      - emulator-cache:/var/lib/rt-controller

  controller:
    <<: *dvpp
    command:
      - rt-controller
      - run
      - battery-hydro
      - --set=state_dir=/var/lib/rt-controller
    network_mode: service:prometheus
    depends_on: [emulator]  # so that it stops first, and can release the devices
    stop_grace_period: 70s
    volumes:
      - controller-state:/var/lib/rt-controller
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9464/health')"]
      interval: 10s
      timeout: 5s
      start_period: 120s

  prometheus:
    <<: *hardened
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus-data:/prometheus

volumes:
  controller-state:
  emulator-cache:
  prometheus-data:
