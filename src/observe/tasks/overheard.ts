import type { Task } from '../../ledger/task';
import type { Spend } from '../../ledger/types';
import { shareByTime } from '../llm/by-time';
import type { Meter } from '../llm/meter';
import { meterAnswer } from '../llm/metering';
import type { PostBody } from './post-body';
import type { Reply } from './reply';

/** A call that saves a record of some usage may get that record back. */
const SENDS_USAGE = /"(prompt|input|completion|output|total)_?token(s|_?count)" *:/i;

/** The answer of a cancelled request's call to any host and path, which counts if it states tokens. */
export class Overheard {
  private constructor(
    private readonly task: Task,
    readonly meter: Meter,
    private readonly hasMissedStart: boolean,
  ) {}

  static open(
    task: Task,
    path: string,
    reply: Reply,
    post: PostBody | undefined,
    hasMissedStart: boolean,
  ): Overheard | undefined {
    const header = (name: string): string | undefined => reply.header(name);
    const meter = meterAnswer(task, path, header);
    if (!meter || post?.mentions(SENDS_USAGE)) return undefined;
    meter.responded(reply.status, header);
    reply.listen?.();
    return new Overheard(task, meter, hasMissedStart);
  }

  /** The text that a stream sent before the cancel was not seen, so only time can split its total. */
  spend(): Spend | undefined {
    const spend = this.meter.spend();
    return spend && this.hasMissedStart && this.meter.streams ? shareByTime(spend, this.task) : spend;
  }
}
