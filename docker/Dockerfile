# From the top of the repository: docker build -f docker/Dockerfile -t datasync .
# BASE is any Debian or Ubuntu image. Where it has no ROS 2, the ROS 2 wheels are used.
ARG BASE=docker.io/library/ros:jazzy
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates cmake g++ make python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/datasync
# The workspace belongs to root, so what is not compiled now would be compiled at every start.
RUN chmod -R a+rX /opt/datasync \
    && UV_NO_CACHE=1 PIP_NO_CACHE_DIR=1 /opt/datasync/docker/entrypoint.sh \
        sh -c 'python -m compileall -q /opt/datasync/src /opt/datasync/.dev/*/install' \
    && install -d -o 1000 -g 1000 /home/datasync

# By number, because Ubuntu's images already give 1000 a name and Debian's do not.
USER 1000:1000
ENV HOME=/home/datasync
WORKDIR /home/datasync
ENTRYPOINT ["/opt/datasync/docker/entrypoint.sh"]
CMD ["datasync", "run", "/opt/datasync/config/paper.yaml"]
