# From the root of the repository:
#
#   docker build -f deploy/Dockerfile -t rsim:local .
ARG PYTHON=3.11

FROM python:${PYTHON}-slim AS wheel
WORKDIR /source
COPY LICENSE README.md pyproject.toml ./
COPY rsim rsim
RUN pip wheel --no-deps --wheel-dir /wheel .

FROM python:${PYTHON}-slim
# KubeRay's health probes call wget.
RUN apt-get update \
    && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

# No virtual environment: a login shell, which KubeRay can use, would drop it from PATH.
COPY requirements.txt /opt/rsim/
COPY --from=wheel /wheel /opt/rsim/
RUN pip install --no-cache-dir -c /opt/rsim/requirements.txt "$(echo /opt/rsim/*.whl)[ray]"
COPY deploy/run-or-resume.sh /usr/local/bin/rsim-run-or-resume
RUN chmod 755 /usr/local/bin/rsim-run-or-resume && useradd --create-home --uid 1000 rsim

# By number, or Kubernetes cannot verify runAsNonRoot.
USER 1000:1000
WORKDIR /home/rsim
ENV RAY_USAGE_STATS_ENABLED=0
# Otherwise a process that solves subproblems ends after a second without one.
ENV RAY_idle_worker_killing_time_threshold_ms=600000
CMD ["rsim", "--help"]
