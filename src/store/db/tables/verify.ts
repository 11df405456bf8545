// The table of migrations/0008-verify.ts.

/** `signatures`: every penalty was built. `sample`: every blob was opened, and some built. `presence`: none opened. */
export type Proof = 'signatures' | 'sample' | 'presence';

export interface VerifyTables {
  verifications: {
    /** The node's, as the operator gave it. */
    name: string;
    /** The states are those revoked before this. */
    verified_at: Date;
    proof: Proof;
    revoked: number;
    guarded: number;
    unguarded: number;
  };
}
