// The least that any such agent must do: a context for each request, and a listener for its close.
const { AsyncLocalStorage } = require('node:async_hooks');
const { Server } = require('node:http');

const storage = new AsyncLocalStorage();
const { emit } = Server.prototype;

Server.prototype.emit = function (event, req, res) {
  if (event !== 'request') return emit.apply(this, arguments);
  const store = { closed: false };
  res.on('close', () => (store.closed = true));
  return storage.run(store, () => emit.call(this, event, req, res));
};
