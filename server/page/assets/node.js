// Requests to the node that served the page.

const PATIENCE_MS = 10_000;

// Relative, for a proxy with a prefix; and without the address's login, which fetch() refuses.
const BASE = location.origin + location.pathname;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function send(method, path) {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  return fetch(new URL(path, BASE), { method, signal, cache: "no-store" });
}

// The JSON of an answer. Throws a Refusal if the answer is an error.
export async function get(path) {
  const response = await send("GET", path);
  if (response.ok) {
    return response.json();
  }

  const body = await response.json().catch(() => null);
  throw new Refusal(response.status, body?.error?.message ?? `HTTP status ${response.status}`);
}
