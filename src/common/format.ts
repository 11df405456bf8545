// Numbers and times as people read them, on the page and in the terminal.

export function formatCount(count: number): string {
  return count.toLocaleString('en-US');
}

export function plural(count: number, one: string, many = `${one}s`): string {
  return `${formatCount(count)} ${count === 1 ? one : many}`;
}

/** In thousands, as `--max-bytes 200GB` counts. */
export function formatBytes(bytes: number): string {
  let amount = bytes;
  for (const unit of ['B', 'kB', 'MB', 'GB', 'TB']) {
    if (amount < 999.5) return `${Number(amount.toPrecision(3))} ${unit}`;
    amount /= 1000;
  }
  return `${Number(amount.toPrecision(3))} PB`;
}

export function formatDuration(ms: number): string {
  const minutes = Math.floor(ms / 60_000);
  if (minutes < 120) return plural(minutes, 'minute');
  if (minutes < 48 * 60) return plural(Math.floor(minutes / 60), 'hour');
  return plural(Math.floor(minutes / (24 * 60)), 'day');
}

/** Like `formatDuration`, where less than a minute matters. */
export function formatSpan(ms: number): string {
  return ms < 120_000 ? plural(Math.floor(ms / 1000), 'second') : formatDuration(ms);
}

export function formatAge(time: string | null, now = Date.now()): string {
  if (time === null) return 'never';
  const ms = now - Date.parse(time);
  return ms < 60_000 ? 'just now' : `${formatDuration(ms)} ago`;
}

export function formatTime(time: string | null): string {
  return time === null ? 'never' : `${time.slice(0, 10)} ${time.slice(11, 19)} UTC (${formatAge(time)})`;
}

export function formatRange(first: number, last: number): string {
  return first === last ? String(first) : `${first} to ${last}`;
}

/** Sessions state their rate in sat per 1,000 weight units, and operators think in sat/vB. */
export function formatFeeRate(satPerKw: number | null): string {
  return satPerKw === null ? 'unknown' : `${Number((satPerKw / 250).toFixed(2))} sat/vB`;
}

export function shortHex(hex: string): string {
  return hex.slice(0, 16);
}
