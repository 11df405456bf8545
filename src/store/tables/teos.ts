export type TeosTables = object;
