# Any base with apt and Python 3.10 or later in its archive. Build from the repository's root:
#   docker build -f docker/Dockerfile -t mpimine .
ARG BASE=debian:bookworm-slim

FROM $BASE AS runtime
RUN apt-get update \
 && apt-get install --yes --no-install-recommends python3 \
 && rm -rf /var/lib/apt/lists/*

FROM runtime AS build
# For a build that takes its wheels from a mounted folder rather than from an index.
ARG PIP_NO_INDEX
ARG PIP_FIND_LINKS
RUN apt-get update \
 && apt-get install --yes --no-install-recommends ca-certificates gcc libc6-dev python3-dev python3-venv
COPY setup.cfg setup.py pyproject.toml MANIFEST.in README.md /source/
COPY mpimine /source/mpimine
RUN python3 -m venv /opt/mpimine \
 && /opt/mpimine/bin/pip install --no-cache-dir "/source[mpich,excel]" \
 && /opt/mpimine/bin/pip uninstall --yes pip setuptools \
 && cd /opt/mpimine/lib/python3*/site-packages \
 && rm -rf pyarrow/include pyarrow/tests pyarrow/*flight* numpy/*/tests h5py/tests \
 && strip --strip-unneeded hdf5plugin/plugins/*.so

FROM runtime
COPY --from=build /opt/mpimine /opt/mpimine
# Some bases, such as Ubuntu's, have a user 1000 already.
RUN useradd --create-home --non-unique --uid 1000 miner
ENV PATH=/opt/mpimine/bin:$PATH
USER miner
WORKDIR /home/miner
CMD ["mpirun", "-n", "2", "python", "-m", "mpimine"]
