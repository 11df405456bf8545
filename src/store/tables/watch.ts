export type WatchTables = object;
