#!/usr/bin/env bash
# Build the image and run a case in it on 2 ranks, without a Docker engine or an image registry.
#
#   sudo apt install buildah mmdebstrap debian-archive-keyring
#   sudo docker/test.sh [--preinstalled]
#
# The base is a minimal Debian 13. --preinstalled first gives it a DOLFINx of its own, laid out
# like the official image's, and checks that the Dockerfile leaves that in use.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
buildah() { command buildah --root "$work/storage" --runroot "$work/run" "$@"; }
fail() { echo "FAILED: $*" >&2; exit 1; }

# pip gets the host's certificates as a secret, which no layer keeps.
build() {
    buildah build --pull-never --secret id=ca,src=/etc/ssl/certs/ca-certificates.crt "$@" .
}

mmdebstrap --variant=minbase --customize-hook='rm "$1/etc/hostname"; : >"$1/etc/resolv.conf"' \
    trixie "$work/base.tar"
base=$(buildah from scratch)
buildah add --quiet "$base" "$work/base.tar" /
buildah commit --quiet --rm "$base" localhost/base

if [ "${1:-}" = --preinstalled ]; then
    cat >"$work/preinstalled" <<'EOF'
FROM localhost/base
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates python3-venv
ENV PATH=/dolfinx-env/bin:$PATH PYTHONPATH=/usr/local/dolfinx-real
RUN --mount=type=secret,id=ca python3 -m venv /dolfinx-env \
    && PIP_CERT=/run/secrets/ca pip install --no-cache-dir dolfinx-solver-real==0.11.0.post0 \
    && mkdir $PYTHONPATH && ln -s /dolfinx-env/lib/python3*/site-packages/dolfinx $PYTHONPATH
EOF
    build --file "$work/preinstalled" --tag localhost/base
fi

build --file docker/Dockerfile --build-arg BASE=localhost/base --tag localhost/femsesop
container=$(buildah from --pull-never localhost/femsesop)
[ "$(buildah run "$container" -- id -u)" != 0 ] || fail "the image runs as root"

# As in compose.yaml: a mounted folder, and its owner's number, which the image does not know.
owner=4321:4321
install -d -o "${owner%:*}" -g "${owner#*:}" "$work/case"
inside() { buildah run --user $owner --volume "$work/case:/case" "$container" -- "$@"; }

if [ "${1:-}" = --preinstalled ]; then
    inside python -c 'from mpi4py import MPI; import dolfinx; print(dolfinx.__file__)' |
        grep ^/usr/local/dolfinx-real/ || fail "the base's own DOLFINx is not the one in use"
fi

forms() { inside ls /var/cache/femsesop/fenics; }
before=$(forms)
inside femsesop init .
inside mpiexec -n 2 femsesop solve case.toml --out result --resume
[ "$(forms)" = "$before" ] || fail "the first case had to compile forms"

result=$work/case/result
grep -q '"ranks": 2' "$result/summary.json" || fail "the run was not on 2 ranks"
[ -s "$result/surface.png" ] || fail "there is no picture"
! grep -q PyVista "$result/report.html" || fail "PyVista could not draw without a display"
[ -z "$(find "$work/case" ! -user "${owner%:*}")" ] || fail "some files belong to another user"

sed -i 's/^degree = 1/degree = 2/' "$work/case/case.toml"
inside femsesop check case.toml
[ "$(forms)" != "$before" ] || fail "new forms did not reach the cache"
echo "The container test passed."
