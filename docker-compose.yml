# A tower on its own Postgres. Passwords go in a .env file beside this one: see docs/deployment.md.
services:
  tower:
    build: .
    restart: unless-stopped
    init: true
    stop_grace_period: 1m
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    ulimits:
      nofile: 65536
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      BARTIZAN_NETWORK: ${BITCOIN_CHAIN:-main}
      # Set it in .env after the first start. A lost or unmounted volume then stops the start.
      BARTIZAN_EXPECT_PUBKEY: ${BARTIZAN_EXPECT_PUBKEY:-}
      BARTIZAN_DATABASE_URL: postgres://bartizan@postgres/bartizan
      # Outside the URL, a password needs no escaping.
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
      BARTIZAN_BITCOIND_RPCHOST: ${BITCOIND_RPCHOST:-bitcoind:8332}
      BARTIZAN_BITCOIND_RPCUSER: ${BITCOIND_RPCUSER:-}
      BARTIZAN_BITCOIND_RPCPASS: ${BITCOIND_RPCPASS:-}
      BARTIZAN_EXTERNALIP: ${BARTIZAN_EXTERNALIP:-}
      # Every interface of the container; the host publishes it on loopback only.
      BARTIZAN_ADMIN_LISTEN: 0.0.0.0:9912
    extra_hosts: ['host.docker.internal:host-gateway']
    ports:
      - '9911:9911'
      - '127.0.0.1:9912:9912'
    volumes: ['tower:/data']

  postgres:
    image: postgres:17-bookworm
    restart: unless-stopped
    stop_grace_period: 1m
    shm_size: 256m
    environment:
      POSTGRES_USER: bartizan
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
      POSTGRES_INITDB_ARGS: --data-checksums
    healthcheck:
      # Over TCP, since the server that sets up a new volume answers on its socket too.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=bartizan]
      interval: 5s
      retries: 60
    volumes: ['postgres:/var/lib/postgresql/data']

  bitcoind:
    profiles: [bitcoind]
    image: ${BITCOIND_IMAGE:-bitcoin/bitcoin:29}
    restart: unless-stopped
    stop_grace_period: 10m
    command:
      - -chain=${BITCOIN_CHAIN:-main}
      - -prune=20000
      - -disablewallet
      - -rpcport=8332
      # The port is not published.
      - -rpcbind=0.0.0.0
      - -rpcallowip=10.0.0.0/8
      - -rpcallowip=172.16.0.0/12
      - -rpcallowip=192.168.0.0/16
      - -rpcuser=${BITCOIND_RPCUSER:-}
      - -rpcpassword=${BITCOIND_RPCPASS:-}
    volumes: ['bitcoind:/home/bitcoin/.bitcoin']

volumes:
  tower:
  postgres:
  bitcoind:
