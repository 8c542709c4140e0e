# Any base with python3 (3.11 or later, with venv) and CA certificates will do.
# To pin it to the byte, pass --build-arg BASE=python@sha256:…
ARG BASE=python:3.11.13-slim-bookworm

FROM ${BASE} AS build
COPY requirements/runtime.txt /tmp/runtime.txt
RUN python3 -m venv /opt/keeper \
 && /opt/keeper/bin/pip install --no-cache-dir --require-hashes --no-deps --only-binary :all: -r /tmp/runtime.txt \
 && /opt/keeper/bin/pip uninstall --yes pip setuptools

# Our packages are plain Python. Copying them spares the build an unpinned build backend.
COPY keeper /tmp/source/keeper
COPY contracts_abi /tmp/source/contracts_abi
RUN packages="$(echo /opt/keeper/lib/python3*/site-packages)" \
 && cp -r /tmp/source/. "$packages" \
 && /opt/keeper/bin/python -m compileall -q "$packages/keeper" "$packages/contracts_abi" \
 && printf '#!/opt/keeper/bin/python\nfrom keeper.cli import main\nmain()\n' > /opt/keeper/bin/keeper \
 && chmod -R a+rX /opt/keeper && chmod 755 /opt/keeper/bin/keeper

FROM ${BASE}
RUN install -d -o 10001 -g 10001 /data
COPY --from=build /opt/keeper /opt/keeper
ENV PATH=/opt/keeper/bin:/usr/local/bin:/usr/bin:/bin \
    KEEPER_CONFIG=/etc/keeper/keeper.toml \
    KEEPER_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
# The only place that it writes, so the root can be read-only.
VOLUME /data
EXPOSE 9464
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["python", "-m", "keeper.operations.health_check"]
ENTRYPOINT ["keeper"]
CMD ["run"]
