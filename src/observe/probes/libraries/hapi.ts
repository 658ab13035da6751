import { privateField } from '../../../base/private-field';
import type { Plan } from '../../../kernel/call';
import { defineProbe, type Probe } from '../../../kernel/probe';
import { contextOf } from '../../../runtime/context/context-of';
import { dispatchPlan } from '../../requests/handlers';
import { addTemplateReader, type TemplateReader } from '../../routes/resolve';

interface HapiRequest {
  raw: { req: object };
  route?: { method: string; path: string };
}

const hapiRequest = privateField<HapiRequest>();

function templateOf(req: object): ReturnType<TemplateReader> {
  const route = hapiRequest.get(req)?.route;
  // What no route matched has one of hapi's own.
  return route && route.method !== '_special' ? { name: route.path, exact: true } : undefined;
}

/** The method's promise lasts for the whole lifecycle, the handler included. */
function execute(request: HapiRequest): Plan {
  const record = contextOf.get(request.raw.req)?.request;
  if (record) record.answersByReturning = true;
  hapiRequest.set(request.raw.req, request);
  return dispatchPlan(request.raw.req);
}

export const probe: Probe = defineProbe({
  name: 'hapi',
  forScopes: true,
  install: () => addTemplateReader(probe.guard(templateOf)),
  targets: [
    {
      package: '@hapi/hapi',
      tested: [21],
      files: ['lib/request.js'],
      at: 'prototype',
      fields: ['raw.req', 'route'],
      methods: { _execute: execute },
    },
  ],
});
