// The queries that read rust-teos's own SQLite file.

export const TEOS_TABLES = ['users', 'appointments', 'trackers', 'last_known_block', 'keys'];

export const TEOS_SOURCE = {
  tables: "select name from sqlite_master where type = 'table'",
  // Older rows are keys that the operator has retired.
  key: "select key from keys where id = (select seq from sqlite_sequence where name = 'keys')",
  lastBlock: 'select block_hash from last_known_block where id = 0',
  users: 'select * from users',
  appointmentCount: 'select count(*) as count from appointments',
  appointments: 'select *, user_id in (select user_id from users) as has_user from appointments',
  trackers: 'select * from trackers left join appointments using (UUID)',
};
