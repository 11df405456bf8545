// How to reach a tower: the JSON of `bartizan info`. The first three fields are those of `lncli tower info`.

export interface TowerInfo {
  pubkey: string;
  listeners: string[];
  uris: string[];
  /** Present when the teos listener is on. */
  teos_id?: string;
  teos_listeners?: string[];
}
