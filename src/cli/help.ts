export const HELP = `postcancel check URL [options] [-- COMMAND]
  Sends a request, disconnects, and fails if the service keeps working on it.
  With a COMMAND, it starts the service and checks the whole process.
postcancel check --config FILE [--write-baseline] [-- COMMAND]
  Checks every request in the file, and fails on a leak that is not in its baseline.
postcancel fix URL [--write] [options] -- COMMAND
  Prints a diff that passes the signal at each leaking line.
  With --write, it applies the diff and proves it, or puts every file back.
postcancel run -- COMMAND
  Runs a service under the agent, and passes on its signals and exit code.

Example
  postcancel check http://127.0.0.1:3000/chat -d @body.json -- node app.js

The request, as in curl
  -X, --request METHOD       -H, --header 'Name: value'
  -d, --data TEXT|@FILE      --data-binary TEXT|@FILE      --data-raw TEXT
  -u, --user NAME:PASSWORD   -b, --cookie TEXT             -A, --user-agent TEXT
  -k, --insecure             --http2, --http2-prior-knowledge
  --setup COMMAND            run this first, to log in; each 'Name: value' that it prints is sent as a header
  With a ws:// or wss:// URL, the data is the first message.

The disconnect
  --after MS[,MS...]         when to disconnect; a list tries each time (default 300)
  --first-byte               count --after from the first byte of the response body (default 0)
  --mid-upload               send only half of the body
  --reset                    disconnect with a TCP reset
  --clients N                how many clients disconnect at once (default 1)

What each request may leave behind
  --max-work-ms MS           time at work after the disconnect (default 50)
  --max-orphans N            tasks still running, or resources not released (default 0)

Experiments, which run real requests to their end
  --control                  fail if the disconnects hurt a client that stays
  --try-stop                 rehearse stop mode on this request; needs a COMMAND

Time limits
  --start-timeout MS         for the service to start listening (default 30000)
  --idle MS                  for learning what the idle service does (default 1000)
  --wait MS                  for watching a request that has already failed (default 5000)
  -m, --max-time SECONDS     for the disconnect, and again for the result (default 30)

Other
  --agent URL                the agent of a running service (default http://127.0.0.1:19464);
                             set POSTCANCEL_TOKEN if it needs a token
  --json                     print the result as JSON
  -s, --silent               show no progress
  -h, --help                 -V, --version

Exit code: 0 passed, 1 failed, 2 could not tell.
`;
