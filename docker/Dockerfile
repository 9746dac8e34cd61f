# From the top of the checkout:
#
#   docker build -f docker/Dockerfile -t femsesop .
#   docker build -f docker/Dockerfile -t femsesop --build-arg BASE=dolfinx/dolfinx:v0.11.0 .
ARG BASE=debian:13-slim
FROM ${BASE}

# DOLFINx compiles forms with gcc. Mesa's EGL lets PyVista draw without a display.
# The second line of packages is what Gmsh is linked against.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev libegl1 libgl1-mesa-dri python3-dev python3-venv \
        libglu1-mesa libgl1 libopengl0 libgomp1 libxcursor1 libxft2 libxinerama1 \
    && rm -rf /var/lib/apt/lists/*

# The official image keeps its DOLFINx in this environment and on its PYTHONPATH. Any other base
# gets an environment of the same name, with the wheels.
ENV VIRTUAL_ENV=/dolfinx-env
ENV PATH=$VIRTUAL_ENV/bin:$PATH

COPY pyproject.toml README.md LICENSE /src/
COPY requirements /src/requirements
COPY femsesop /src/femsesop

# Behind a proxy that re-signs TLS, add --secret id=ca,src=BUNDLE.crt. It stays out of the image.
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && if [ -d $VIRTUAL_ENV ]; then \
        pip install --no-cache-dir /src; \
    else \
        python3 -m venv $VIRTUAL_ENV \
        && $VIRTUAL_ENV/bin/pip install --no-cache-dir \
            -c /src/requirements/base.txt -c /src/requirements/wheels.txt "/src[wheels]"; \
    fi \
    && rm -r /src \
    && useradd --no-create-home --home-dir /tmp femsesop \
    && install -d -o femsesop /case /var/cache/femsesop

# The container may run under any user's number, so nothing may depend on a home of its own.
ENV HOME=/tmp XDG_CACHE_HOME=/var/cache/femsesop OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER femsesop
WORKDIR /case

# Compile the common forms, and let every user add to them.
RUN femsesop init /tmp/first \
    && femsesop solve /tmp/first/case.toml --out /tmp/first/result \
    && femsesop demo paper --out /tmp/first/paper \
    && rm -rf /tmp/first /tmp/.config \
    && chmod -R a+rwX $XDG_CACHE_HOME

CMD ["femsesop", "--help"]
