import type { IncomingMessage } from 'node:http';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Context } from '../../../runtime/context/context';
import { contextOf } from '../../../runtime/context/context-of';
import { ledger } from '../../../runtime/ledger';
import { beginSession, endOfSession } from '../../requests/websocket';

type Session = { request?: IncomingMessage; transport?: { socket?: { _socket?: object } } };

function onSessionEvent(session: Session, [event]: unknown[]): Context | undefined {
  if (event === 'open' && probe.gate.isOn) contextOf.set(session, beginSession(session.request));
  const context = contextOf.get(session);
  if (context && event === 'close') ledger.cancel(context.request!, endOfSession(session.transport?.socket?._socket));
  return context;
}

const engine = { package: 'engine.io', tested: [6] };

/** A socket.io session spans many long polls and perhaps a WebSocket. It is the one request, and they are not counted. */
export const probe: Probe = defineProbe({
  name: 'websocket',
  targets: [
    {
      ...engine,
      files: ['build/socket.js'],
      at: 'Socket.prototype',
      methods: { emit: { before: onSessionEvent, evenWhenOff: true } },
    },
    {
      ...engine,
      files: ['build/server.js'],
      at: 'Server.prototype',
      methods: {
        'handleRequest handleUpgrade': (_, [req]) => contextOf.get(req)?.request?.ignore(),
        emit: (_, [event, session]) => (event === 'connection' ? contextOf.get(session) : undefined),
      },
    },
  ],
});
