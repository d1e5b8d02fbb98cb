// Preloaded into server-everything, which would listen on every interface and not say which port it got.
import { Server } from "node:net";

const { listen } = Server.prototype;
Server.prototype.listen = function (port, ready) {
  this.once("listening", () => process.send(this.address().port));
  return listen.call(this, Number(port), "127.0.0.1", ready);
};
