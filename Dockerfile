# Any Debian base with Python 3.11 or later, its venv module and CA certificates.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# For the kernel. Docker's Python images bring their headers, and Debian's Python does not.
RUN headers="$(python3 -c 'import sysconfig; print(sysconfig.get_path("include"))')" \
    && apt-get update -qq \
    && apt-get install -qq --no-install-recommends gcc libc6-dev libssl-dev \
        $(test -e "$headers/Python.h" || echo python3-dev)
RUN python3 -m venv /opt/aiohg
COPY pyproject.toml README.md /src/
COPY scripts/build_kernel.py /src/scripts/
COPY storage /src/storage
COPY client /src/client
COPY server /src/server
RUN AIOHG_KERNEL=compiled /opt/aiohg/bin/pip install --quiet --no-cache-dir --only-binary :all: /src \
    && /opt/aiohg/bin/pip uninstall --quiet --yes pip setuptools

FROM ${BASE} AS server
COPY --from=build /opt/aiohg /opt/aiohg
# A new volume starts as a copy of its folder, so the server finds a list with no users in it.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /srv/hg aiohg \
    && install -d -o aiohg -g aiohg /srv/hg /etc/aiohg /var/cache/aiohg /var/cache/aiohg/tmp \
    && install -m 600 -o aiohg -g aiohg /dev/null /etc/aiohg/htpasswd
# Uploads are spooled to TMPDIR, so that is on disk and not in /tmp.
ENV PATH=/opt/aiohg/bin:/usr/local/bin:/usr/bin:/bin \
    TMPDIR=/var/cache/aiohg/tmp \
    AIOHG_ROOT=/srv/hg \
    AIOHG_HOST=0.0.0.0 \
    AIOHG_PORT=8000 \
    AIOHG_WORKERS=auto \
    AIOHG_CACHE_DIR=/var/cache/aiohg/bundles \
    AIOHG_HTPASSWD=/etc/aiohg/htpasswd \
    AIOHG_AUTHORIZED_KEYS=/etc/aiohg/authorized_keys \
    AIOHG_ALLOW_PUSH=@users \
    AIOHG_ALLOW_CREATE=@users
COPY deploy/healthcheck.py /opt/aiohg/
USER 10001:10001
WORKDIR /srv/hg
VOLUME ["/srv/hg", "/etc/aiohg", "/var/cache/aiohg"]
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["python3", "/opt/aiohg/healthcheck.py"]
CMD ["aiohg-server", "serve"]

# With `--target sshd`: OpenSSH in front of `aiohg-server ssh`. See docs/ssh.md.
FROM server AS sshd
USER 0
RUN apt-get update -qq \
    && apt-get install -qq --no-install-recommends openssh-server \
    && rm -rf /var/lib/apt/lists/* /etc/ssh/ssh_host_* \
    && /usr/sbin/usermod --password '*' --shell /bin/sh aiohg
COPY deploy/sshd.py /opt/aiohg/
ENV AIOHG_SSH_LOG=/var/cache/aiohg/ssh.log
USER 10001:10001
EXPOSE 2222
HEALTHCHECK NONE
CMD ["python3", "/opt/aiohg/sshd.py"]

# The last stage is what a plain build makes.
FROM server
