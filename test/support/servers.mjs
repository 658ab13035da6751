// Real servers from Debian and conda-forge, started on loopback for one test file.
import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { accepts, foundOrSkip, freePort, needs, scratchFolder, start, until, which } from './processes.mjs';

const isRoot = process.getuid() === 0;

/** Starts a server the first time that a test asks for it, and stops it after the file's last test. */
function shared(launch) {
  const endings = [];
  let started;
  afterAll(async () => {
    for (const end of endings.toReversed()) await end();
  });
  return (context) => {
    const program = launch.find(context);
    return (started ??= freePort().then(async (port) => {
      await launch.run(program, port, (end) => endings.push(end));
      return port;
    }));
  };
}

export async function startRedis(context, port, atEnd, first = []) {
  const saving = first.includes('--sentinel') ? [] : ['--save', ''];
  const args = [...first, '--port', port, '--bind', '127.0.0.1', ...saving, '--dir', scratchFolder(atEnd)];
  const server = start(needs(context, 'redis-server'), args, {}, atEnd);
  await until(() => accepts(port));
  return server;
}

export const sharedRedis = () =>
  shared({ find: (context) => needs(context, 'redis-server') && context, run: startRedis });

export const sharedPostgres = () =>
  shared({
    find(context) {
      const versions = existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : [];
      const initdb = versions
        .map((version) => `/usr/lib/postgresql/${version}/bin/initdb`)
        .find((file) => existsSync(file));
      return join(initdb ?? needs(context, 'initdb', 'postgresql'), '..');
    },
    async run(bin, port, atEnd) {
      const folder = scratchFolder(atEnd);
      const id = (flag) => Number(execFileSync('id', [flag, 'postgres']));
      // PostgreSQL refuses to run as root.
      const options = { cwd: folder, ...(isRoot && { uid: id('-u'), gid: id('-g') }) };
      if (isRoot) chownSync(folder, options.uid, options.gid);
      execFileSync(join(bin, 'initdb'), ['-D', folder, '-A', 'trust', '-U', 'postgres', '--no-sync'], {
        ...options,
        stdio: 'ignore',
      });
      const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-keyout', 'server.key'];
      execFileSync('openssl', ['req', '-x509', ...key, '-out', 'server.crt', '-subj', '/CN=localhost'], {
        ...options,
        stdio: 'ignore',
      });
      const server = start(
        join(bin, 'postgres'),
        ['-D', folder, '-p', port, '-h', '127.0.0.1', '-k', folder, '-l'],
        options,
        atEnd,
      );
      // Its backends are in sessions of their own, so it has to stop them itself.
      atEnd(() => server.child.kill('SIGQUIT') && server.done);
      await until(
        () => server.output.stderr.includes('ready to accept connections'),
        () => server.output.stderr,
      );
    },
  });

export const sharedMariadb = () =>
  shared({
    find: (context) => needs(context, 'mariadbd', 'mariadb-server'),
    async run(mariadbd, port, atEnd) {
      const folder = scratchFolder(atEnd);
      const files = [`--datadir=${folder}`, `--socket=${folder}/socket`, `--pid-file=${folder}/pid`];
      const args = [
        '--no-defaults',
        ...files,
        `--port=${port}`,
        '--bind-address=127.0.0.1',
        '--skip-grant-tables',
        ...(isRoot ? ['--user=root'] : []),
      ];
      const server = start(mariadbd, args, {}, atEnd);
      await until(
        () => server.output.stderr.includes('ready for connections'),
        () => server.output.stderr,
      );
    },
  });

export const sharedMongodb = () =>
  shared({
    find: (context) =>
      foundOrSkip(
        context,
        which('mongod'),
        'This test needs mongod: micromamba create -p test/.conda -c conda-forge mongodb',
      ),
    async run(mongod, port, atEnd) {
      const files = ['--dbpath', scratchFolder(atEnd), '--nounixsocket', '--setParameter', 'enableTestCommands=1'];
      const server = start(mongod, ['--port', port, '--bind_ip', '127.0.0.1', ...files], {}, atEnd);
      await until(
        () => accepts(port),
        () => server.output.stdout,
      );
    },
  });

/** Starts nginx with these locations, and gives its URL. */
export async function startNginx(context, locations) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${folder}/${name};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid ${folder}/pid; events {}
    http { access_log off; ${temporary.join(' ')} server { listen 127.0.0.1:${port}; ${locations} } }`,
  );
  start(needs(context, 'nginx', 'nginx-light'), ['-e', 'stderr', '-c', join(folder, 'nginx.conf')]);
  await until(() => accepts(port));
  return `http://127.0.0.1:${port}`;
}

/** Starts Prometheus or Alertmanager with these settings, and gives its URL. */
export async function startConfigured(program, config, storageFlag, ...flags) {
  const [folder, port] = [scratchFolder(), await freePort()];
  writeFileSync(join(folder, 'config.yml'), JSON.stringify(config));
  const address = `127.0.0.1:${port}`;
  start(program, [
    `--config.file=${folder}/config.yml`,
    `${storageFlag}=${folder}/data`,
    `--web.listen-address=${address}`,
    ...flags,
  ]);
  await until(async () => (await accepts(port)) && (await fetch(`http://${address}/-/ready`)).ok);
  return `http://${address}`;
}

/** Gives a function that runs a query. */
export async function startPrometheus(context, config) {
  const url = await startConfigured(needs(context, 'prometheus'), config, '--storage.tsdb.path');
  return async (query) => {
    const { data } = await (await fetch(`${url}/api/v1/query?${new URLSearchParams({ query })}`)).json();
    return data.result.map(({ metric, value }) => ({ labels: metric, value: Number(value[1]) }));
  };
}
