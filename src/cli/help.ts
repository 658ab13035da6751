export const HELP = `postcancel check URL [options] [-- COMMAND]
  Sends a request, hangs up, and judges what the service does next. With a COMMAND, starts it and judges the whole process.
postcancel run -- COMMAND
  Runs a service under the agent, and passes on its signals and exit code.

The request, as in curl
  -X, --request METHOD       -H, --header 'Name: value'
  -d, --data TEXT|@FILE      --data-binary TEXT|@FILE      --data-raw TEXT
  -u, --user NAME:PASSWORD   -b, --cookie TEXT             -A, --user-agent TEXT
  -k, --insecure             --http2, --http2-prior-knowledge
  --setup COMMAND            log in or open a session first; each 'Name: value' that it prints is a header
  With a ws:// or wss:// URL, the data is the first message.

Leaving
  --after MS[,MS...]         when to hang up (300); several times make a sweep
  --first-byte               count --after (then 0) from the first byte of the answer's body
  --mid-upload               send only half of the body
  --reset                    hang up with a TCP reset
  --clients N                how many leave at once (1)

Budgets, for each request
  --max-work-ms MS           (50)
  --max-orphans N            (0)

Experiments, which complete real requests
  --control                  fail if the hang-ups hurt a client that stays
  --try-stop                 rehearse the advised stop setting; needs a COMMAND

Waiting
  --start-timeout MS         for the service to listen (30000)
  --idle MS                  on the idle service, to learn what it does anyway (1000)
  --wait MS                  on a request that is already over budget (5000)
  -m, --max-time SECONDS     for a hang-up, and again for its verdict (30)

Other
  --agent URL                the agent of a running service (http://127.0.0.1:19464); its token is POSTCANCEL_TOKEN
  --json                     print the result as JSON
  -s, --silent               show no progress
  -h, --help                 -V, --version

Exit code: 0 within budget, 1 over it, 2 when it could not judge.
`;
