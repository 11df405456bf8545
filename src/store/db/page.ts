// One page of a list that is ordered by id.

export interface Page {
  limit: number;
  after?: number | undefined;
}
