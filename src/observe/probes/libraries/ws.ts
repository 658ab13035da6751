import { privateField } from '../../../base/private-field';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Context } from '../../../runtime/context/context';
import { contextOf } from '../../../runtime/context/context-of';
import { Operations, speaksGraphql } from '../../requests/graphql-ws';
import { noteWrite } from '../../requests/late-writes';

interface Ws {
  _socket?: object;
  _protocol?: unknown;
}

const operationsOn = privateField<Operations>();

/** Compressed messages wait in one queue for all sessions, and come out in the context of another. */
function emit(ws: Ws, [event, data]: unknown[]): Context | undefined {
  const session = contextOf.get(ws._socket);
  if (!session || !speaksGraphql(ws._protocol)) return session;
  if (!operationsOn.get(ws)) operationsOn.set(ws, new Operations(session.request!));
  if (event === 'close') operationsOn.get(ws)!.closed();
  return (event === 'message' && operationsOn.get(ws)!.received(data)) || session;
}

function send(ws: Ws, [data]: unknown[]): void {
  operationsOn.get(ws)?.sent(data);
  const cancellation = contextOf.get(ws._socket)?.request?.cancellation;
  if (cancellation) noteWrite(cancellation, false);
}

export const probe: Probe = defineProbe({
  name: 'websocket',
  aliases: ['ws'],
  targets: [
    {
      package: 'ws',
      tested: [8],
      files: ['lib/websocket.js'],
      at: 'prototype',
      fields: ['_socket', '_protocol|protocol'],
      methods: { emit, send },
    },
  ],
});
