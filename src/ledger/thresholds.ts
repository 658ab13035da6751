// Every constant that decides a figure, with its reason. The four that an operator can set are in `Policy`.

// When a request has an outcome

/** An answer with one of these, while work is running, means that the service gave up. */
export const TIMEOUT_STATUSES: ReadonlySet<number> = new Set([408, 503, 504]);
/** A client that stays for longer than this after a final event was waiting for more, as in a run of several answers. */
export const LEAVES_AFTER_FINAL_EVENT_MS = 1000;
/** A gRPC client's clock for the deadline starts a little before the server's. */
export const GRPC_HEAD_START_MS = 25;
/** For this long after a good answer, a call that the request's code starts is its background work. */
export const BACKGROUND_STARTS_WITHIN_MS = 1000;

// What explains an effect

/** An effect this soon after a task's end, or a timer's firing, is put down to it. */
export const CONSEQUENCE_MS = 50;
/** How often the event loop is sampled for stalls, and how late a sample may be by the timers' own rounding. */
export const STALL_SAMPLES = { everyMs: 10, lateMs: 6 };
/** How long an abort may take to reach a server or a child, and its error to pass an SDK, a framework and a logger. */
export const UNWINDING_MS = 250;
/** Meanwhile, a task whose verdict is open is looked at this often. */
export const UNWINDING_REVIEW_MS = 25;
/** Unexplained work that shows nothing for this long, and has no timer waiting, is taken to have stopped. */
export const SILENCE_MS = 1000;
/** However short the quiet period, a sleep of up to this long is waited out after the response has ended. */
export const LONG_SLEEP_MS = 10_000;
/** A request whose own task ended this recently moves on because of that, and not because of shared work. */
export const OWN_WAKE_MS = 5;

// What is evidence of work

/** Compressing a small answer is no orphan. A thread-pool job, or a run of them, counts once it has taken this long. */
export const LEAST_POOL_RUN_MS = 20;
/** A job that starts this soon after the last is a part of its run. */
export const POOL_RUN_GAP_MS = 5;
/** The same once the run is an orphan: a stall of the process must not make two of it. */
export const ORPHANED_POOL_RUN_GAP_MS = 100;
/** The pieces of one answer on a socket come closer together than this. Later data was not asked for. */
export const UNASKED_AFTER_MS = 100;
/** A request whose handler gives no promise is waited for this many quiet periods, in case a socket answers it. */
export const QUIET_PERIODS_FOR_AN_ANSWER = 3;
/** A socket reads this much ahead of a response that nobody reads. */
export const READ_AHEAD_BYTES = 256 * 1024;
/** A Redis subscription that its server has not confirmed by now has been given up. */
export const SUBSCRIBED_WITHIN_MS = 200;

/** A child that its request is done with is idle once it has used less than this share of a core for this long. */
export const IDLE_CHILD = { load: 0.05, forMs: 1000 };
/** How often a child's tree is walked: at this share of the time since its last change, within these bounds. */
export const TREE_WALKS = { share: 0.2, leastMs: 10, mostMs: 200 };

// How much of the CPU is seen

/** A callback shorter than this is no evidence of work. */
export const LEAST_BURN_MS = 1;
/** One garbage collection or compilation can take a millisecond, so a request's burns count once they add up to this. */
export const CONFIRMED_BURN_MS = 5;
/** Aborting and logging take some CPU too, most of all in cold code. */
export const LEAST_REACTION_BURN_MS = 50;
/** More than a garbage collection takes. A request that has burned this much keeps the CPU hook on. */
export const WORTH_THE_HOOK_MS = 20;
/** How long the hook stays on after a sign of work: just over a heartbeat of one second. */
export const HOOK_MS = 1100;
/** A request that has burned nothing by now no longer turns the hook on. */
export const HOOK_PATIENCE_MS = 10_000;
/** The hook slows every callback, so it rests for this long once it has seen its share of them. */
export const HOOK_REST_MS = 5000;
/** After this many cancels in a row that burned nothing, a route is hooked only now and then. */
export const IDLE_CANCELS_TO_SAMPLE = 100;
export const HOOK_SAMPLE_EVERY_MS = 30_000;

// How fresh the figures are

/** How often the time of open tasks reaches the counters. */
export const ACCRUAL_MS = 1000;
/** With more records than this, each is reviewed less often, so that all of them cost no more. */
export const ACCRUALS_A_SECOND = 10_000;
/** How often a request that stays open lets go of the host's objects that it no longer needs. */
export const TIDY_MS = 1000;
/** How often what is held is checked for having been given back. */
export const HELD_SWEEP_MS = 1000;
/** Done as a call ends, pricing would delay the very work that is being timed. */
export const PRICING_DELAY_MS = 250;
/** How often a record that waits only for the price table is looked at. */
export const PRICING_POLL_MS = 20;
/** A long orphan's tokens are booked this often. A counter cannot fall, so only this share of the estimate is. */
export const EARLY_PRICING = { everyMs: 5000, share: 0.75 };
