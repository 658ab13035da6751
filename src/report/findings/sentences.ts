// All the advice that the agent gives. `{name}` is filled in. A test applies each to a real leak.

const SIGNAL = '`currentSignal()`';

export const ADVICE = {
  'no-signal': `No signal was passed to this call: pass ${SIGNAL}, so that it stops when the client disconnects.`,
  'signal-not-aborted': `A signal was passed, but it did not abort when the client disconnected: abort it then, or pass ${SIGNAL}.`,
  'library-call': `This call had no signal that aborts when the client disconnects: pass {value} as {option}.`,
  'http-proxy':
    "http-proxy takes no signal. End its call when the client disconnects: `proxy.on('proxyReq', (proxyReq, req, res) => res.on('close', () => proxyReq.destroy()))`.",
  'unknown-library':
    "The agent does not know where a signal goes in {library}, and a library that takes no signal ignores one. `postcancel fix` finds the place in the library's types, if there is one. Otherwise set a timeout there, which limits the waste.",
  dependency:
    'This call is made inside {library}, so there is no line of yours to change. Look for a timeout or an abort option in its settings, or for a newer version, or report this line to it. If the work is wanted, set {keep}.',
  'began-after':
    'This call began after the client had disconnected: check `currentSignal().throwIfAborted()` before each step or retry, unless a later step must still run.',
  'ignored-signal':
    'This task was given a signal and kept running after it aborted: pass the signal to everything that the task awaits.',
  'remote-job':
    "This job is still running at its provider. Closing the socket, or no longer polling, does not stop it: call the provider's cancel endpoint with the job's id, in `currentScope().onCleanup`.",
  write: `This {operation} may change something, and should not be left half done. If it should finish, wrap it in \`keep()\` or set {keep}. Cancel it only if it is safe to lose.`,
  'post-in-doubt': `Does this POST change anything at {target}? If it does, and should finish, wrap it in \`keep()\` or set {keep}. If it only reads, or asks a model, pass ${SIGNAL} as its \`signal\` option.{reads} Its cost at that service is not counted.`,
  'reported-write':
    'The service behind this {operation} has reported a write, so it should not be left half done. If it should finish, wrap it in `keep()` or set {keep}. Cancel it only if that service keeps its own writes.',
  'write-in-dependency':
    'This {operation} may change something, and should not be left half done. It is made inside {library}. If it should finish, set {keep}.',
  shared:
    'Other requests need this work, so it must not end with one client, and now counts as kept. If it is a job in a queue of your own, tie it to its caller with `AsyncResource.bind(job)` as you queue it. If it is shared on purpose, wrap it in `keep()` or set {keep}.',
  query: 'This query, or its wait for the pool, kept running: run it through `withSignal({handle}, currentSignal())`.',
  'read-in-transaction':
    'This read kept running inside a transaction: run it through `withSignal({handle}, currentSignal())`, and roll back when it fails. Nothing that the transaction has written is then committed.',
  'queued-job':
    'The handler waited for a job that went on in a worker, where no signal reaches: pass the cancel on through the relay, which `createRelay` in `postcancel/redis` makes.',
  'unknown-driver':
    'This query kept running, and the agent knows no way to cancel one that {library} sends. Look for a cancel in its docs. Otherwise set a timeout on the query, which limits the waste.',
  'open-cursor':
    'This cursor was left open on the server, because nobody reads its rows any more. Send its stream through `pipeline()`, or close it in `currentScope().onCleanup`.',
  'not-released':
    'This connection was never returned to its pool: release it in a `finally`, or in `currentScope().onCleanup`.',
  'never-cleared':
    'This interval was never cleared: clear it when the client disconnects, with `currentScope().onCleanup(() => clearInterval(timer))`.',
  'session-interval':
    "This interval outlived its MCP session's client: clear it in the server's `onclose`. A client can also leave without deleting its session, so close the transport of one that has been idle for a while.",
  slept: `The handler slept on this timer with no signal and then continued: use \`setTimeout\` from \`timers/promises\`, with ${SIGNAL} as its \`signal\` option.`,
  process: `This child process kept running: pass ${SIGNAL} as its \`signal\` option. A signal reaches only the child itself, so for a shell or a wrapper, spawn it with \`detached: true\` and end its group with \`process.kill(-child.pid)\`.`,
  descendants:
    'This child process ended, but the programs that it had started kept running, because a signal reaches only the child itself. Spawn it with `detached: true`, and end its group with `process.kill(-child.pid)` when the client disconnects.',
  worker: `This worker thread kept running: terminate it when ${SIGNAL} aborts.`,
  'pooled-worker': `This task kept running in a pool of threads: pass ${SIGNAL} as the \`signal\` option of \`run\`. The pool then ends that thread, and starts another.`,
  browser:
    'This page kept working in the browser: close it when the client disconnects, with `currentScope().onCleanup(() => page.close())`. Do not close a browser that requests share.',
  threadpool:
    'This job kept running in the thread pool, where it cannot be stopped: split it up, and call `currentSignal().throwIfAborted()` before each part.',
  socket:
    'The request kept waiting on this socket after its client had disconnected. If no other request uses the socket, destroy it in `currentScope().onCleanup`. If it is shared, give the call a timeout.',
  session:
    'This WebSocket stayed open for a client that had disconnected: close it in `currentScope().onCleanup(() => socket.close())`.',
  'left-open':
    'This file was left open when its reader went away: use `pipeline()` for the whole chain, in place of `pipe()`.',
  'left-open-upload':
    'This file was left open when its upload broke off. Use `pipeline()` for every step from the request on, as in `pipeline(req, parser)` and `pipeline(upload, file)`: one `pipe()` in the chain hides the disconnect from the rest.',
  'left-open-in-library':
    '{library} opened this file and pipes it itself, so `pipeline()` in your code does not close it. Open the file yourself with `createReadStream`, give {library} that stream, and destroy it in `currentScope().onCleanup`.',
  drain: `The handler waits for a \`drain\` that a closed response never emits: pass ${SIGNAL} to \`events.once\`, or use \`pipeline()\`.`,
  stuck: `The handler waits for something that can no longer happen, so the rest of it never runs, not even a \`finally\`: make that wait end when ${SIGNAL} aborts.`,
  upload:
    'The handler still waits for the rest of an upload that broke off, because `req.pipe(parser)` passes no disconnect on. Use `pipeline(req, parser)`, or destroy the parser and its files with an error in `currentScope().onCleanup`.',
  'unread-body': `Nobody read this response, so its socket never went back to the pool: pass ${SIGNAL} as the call's \`signal\` option, or destroy the body when the client disconnects.`,
  listener:
    'This listener was left on an emitter that outlives the request: remove it in `currentScope().onCleanup(() => emitter.off(event, listener))`.',
  subscription:
    'This subscription outlived its request: unsubscribe, or close its client, in `currentScope().onCleanup`.',
  unseen: `The handler kept working in code that the agent cannot see into: check ${SIGNAL} between its steps.`,
  background:
    'This kept running after a successful response. If it is meant to, wrap it in `keep()`. If it lost a race, abort it once the winner has finished.',
};

export type AdviceName = keyof typeof ADVICE;

/** Added to the advice on a line whose calls began both before and after the cancel. */
export const ALSO_BEGAN_AFTER =
  'Some of these calls began after the disconnect, so also check `currentSignal().throwIfAborted()` before each.';
