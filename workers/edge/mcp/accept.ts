/** Chooses between JSON and an event stream. A client gets a stream only if it names that type. */
export const JSON_TYPE = "application/json";
export const EVENT_STREAM = "text/event-stream";

/** RFC 9110 §12.4.2: a weight of 0 means "not this". */
export function names(request: Request, type: string): boolean {
  return (request.headers.get("Accept") ?? "").split(",").some((range) => {
    const [name, ...parameters] = range.split(";").map((part) => part.trim().toLowerCase());
    return name === type && !parameters.some((parameter) => /^q=0(\.0*)?$/.test(parameter));
  });
}

/** Makes a JSON answer into one event for a client that takes nothing else. */
export async function inAcceptedForm(request: Request, response: Response): Promise<Response> {
  const streamOnly = names(request, EVENT_STREAM) && !names(request, JSON_TYPE);
  const isJson = response.headers.get("Content-Type")?.startsWith(JSON_TYPE);
  if (!streamOnly || !isJson || response.status !== 200) return response;
  return new Response(`event: message\ndata: ${await response.text()}\n\n`, {
    headers: { "Content-Type": EVENT_STREAM },
  });
}
