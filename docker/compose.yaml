# In this folder:
#   docker compose up                          the paper's fleet, simulated
#   docker compose up leader                   the leader's share of a fleet
#   ROBOT=tb1 docker compose up robot          one robot's share, on that robot's computer
#   docker compose run --rm leader datasync start
# FLEET_DIR is the folder of the fleet file and its data, and FLEET the file's name there.
name: datasync

x-image: &image
  image: datasync
  pull_policy: build
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      BASE: ${BASE:-docker.io/library/ros:jazzy}
  init: true
  stop_grace_period: 1m       # to stop the robot, and then to write the report

x-share: &share
  <<: *image
  network_mode: host          # DDS finds its peers by multicast
  ipc: host                   # and reaches those on this computer through shared memory
  environment:
    ROS_DOMAIN_ID: ${ROS_DOMAIN_ID:-0}
    ROS_STATIC_PEERS:         # these two as in your shell, and unset if they are unset there
    RMW_IMPLEMENTATION:
  volumes:
    - ${FLEET_DIR:-../config}:/fleet:ro
    - home:/home/datasync

services:
  paper:
    <<: *image
    volumes:
      - home:/home/datasync

  leader:
    <<: *share
    profiles: [leader]
    command: [datasync, run, "/fleet/${FLEET:-robots.yaml}", --only, leader, --steps, "0"]

  robot:
    <<: *share
    profiles: [robot]
    command: [datasync, run, "/fleet/${FLEET:-robots.yaml}", --only, "${ROBOT:-tb1}", --steps, "0"]

volumes:
  home:                       # run folders, saved gains and the latched e-stop
