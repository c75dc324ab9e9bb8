ARG BASE=debian:bookworm-slim

FROM ${BASE} AS python
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3 \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates python3-venv
COPY requirements/run.txt /source/requirements.txt
RUN python3 -m venv /opt/tractpath \
    && /opt/tractpath/bin/pip install --no-cache-dir -r /source/requirements.txt
COPY . /source
RUN /opt/tractpath/bin/pip install --no-cache-dir --no-deps /source

FROM python
COPY --from=build /opt/tractpath /opt/tractpath
COPY run.py version /
ENV PATH=/opt/tractpath/bin:/usr/bin:/bin
# -I keeps a host's PYTHONPATH, which Singularity passes in, from shadowing the packages.
ENTRYPOINT ["/opt/tractpath/bin/python", "-I", "/run.py"]
