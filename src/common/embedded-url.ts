// The URL of the embedded Postgres, which no PG* variable may redirect.
export const EMBEDDED_USER = 'bartizan';
export const EMBEDDED_PORT = 5432;

const START = `postgres://${EMBEDDED_USER}@localhost:${EMBEDDED_PORT}/postgres?sslmode=disable&host=%2F`;

/** `socketDir` is absolute. */
export const embeddedUrl = (socketDir: string): string => START + encodeURIComponent(socketDir.slice(1));

export const isEmbeddedUrl = (url: string): boolean => url.startsWith(START);
