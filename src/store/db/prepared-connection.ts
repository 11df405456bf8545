// One connection for prepared statements that run one at a time, thousands of times a second. A lone client
// waits for each, so this leaves out the pool's timers, the driver's result objects and the Describe message.
import { serialize } from 'pg-protocol';
import type pg from 'pg';

export interface Statement {
  name: string;
  text: string;
}

export interface Outcome {
  rowCount: number;
  /** The first column of the last row, as text. */
  value: string | undefined;
}

// The pool gets the connection back this often, so that it can renew or close it.
const HOLD_MS = 250;
const RUN_AND_COMMIT = Buffer.concat([serialize.execute(), serialize.sync()]);

/** The driver calls these methods as the server's messages come. */
class Execution implements pg.Submittable {
  readonly #outcome: Outcome = { rowCount: 0, value: undefined };

  constructor(
    private readonly bytes: Buffer,
    private readonly settle: (error: Error | undefined, outcome: Outcome) => void,
  ) {}

  submit(connection: pg.Connection): void {
    connection.stream.write(this.bytes);
  }

  handleDataRow({ fields }: { fields: string[] }): void {
    this.#outcome.value = fields[0];
  }

  handleCommandComplete({ text }: { text: string }): void {
    this.#outcome.rowCount = Number(text.slice(text.lastIndexOf(' ')));
  }

  handleError(error: Error): void {
    this.settle(error, this.#outcome);
  }

  /** Only this message says that the commit is flushed. CommandComplete may come before it. */
  handleReadyForQuery(): void {
    this.settle(undefined, this.#outcome);
  }
}

export class PreparedConnection {
  readonly #prepared = new WeakMap<pg.PoolClient, Set<Statement>>();
  #held: { client: pg.PoolClient; isBusy: boolean; isDue: boolean } | undefined;

  constructor(private readonly pool: pg.Pool) {}

  /** Runs and commits the statement. Call it again only once it has settled. */
  run(statement: Statement, values: (string | Buffer)[]): Promise<Outcome> {
    const held = this.#held;
    if (!held) return this.#connect().then(() => this.run(statement, values));
    const messages = [serialize.bind({ statement: statement.name, values }), RUN_AND_COMMIT];
    const prepared = this.#prepared.get(held.client) ?? new Set();
    if (!prepared.has(statement)) {
      this.#prepared.set(held.client, prepared.add(statement));
      messages.unshift(serialize.parse(statement));
    }
    held.isBusy = true;
    return new Promise((resolve, reject) => {
      const execution = new Execution(Buffer.concat(messages), (error, outcome) => {
        held.isBusy = false;
        if (this.#held === held && (error ?? held.isDue)) this.#release(error);
        if (error) reject(error);
        else resolve(outcome);
      });
      held.client.query(execution);
    });
  }

  async #connect(): Promise<void> {
    const held = { client: await this.pool.connect(), isBusy: false, isDue: false };
    this.#held = held;
    setTimeout(() => {
      held.isDue = true;
      if (this.#held === held && !held.isBusy) this.#release();
    }, HOLD_MS);
  }

  /** After an error the pool closes the connection, and what was prepared on it goes too. */
  #release(error?: Error): void {
    this.#held?.client.release(error);
    this.#held = undefined;
  }
}
