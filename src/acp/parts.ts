/** Parts (ACP §2), and the looser forms in which SDKs and old nodes give content. */
import { isObject, type Json, type JsonObject } from "../atp/json.ts";
import { invalid } from "./errors.ts";

const MAX_PARTS = 1000;

/** A task's input, or an artifact. */
export type Content = JsonObject & { parts: JsonObject[] };

function isWebUrl(url: Json | undefined): boolean {
  return typeof url === "string" && /^https?:\/\//i.test(url) && URL.canParse(url);
}

function textContent(content: Json | undefined, name: string): string {
  if (typeof content !== "string") throw invalid(`${name}.content must be a string in a text part.`);
  return content;
}

function dataContent(content: Json | undefined, name: string): Json {
  if (content === undefined) throw invalid(`${name}.content is missing. A data part needs a JSON value.`);
  return content;
}

function parsePart(part: Json, name: string): JsonObject {
  if (!isObject(part)) throw invalid(`${name} must be an object with a type.`);
  const { text, data, mime_type, ...rest } = part;
  const mediaType = rest.media_type ?? mime_type;
  if (typeof (mediaType ?? "") !== "string") throw invalid(`${name}.media_type must be a string.`);
  if (mediaType) rest.media_type = mediaType;
  if (part.type === "text") return { ...rest, content: textContent(part.content ?? text, name) };
  if (part.type === "data")
    return { ...rest, content: dataContent(part.content ?? (data === undefined ? part.content : data), name) };
  if (part.type !== "file") throw invalid(`${name}.type must be text, file or data.`);
  if (!isWebUrl(part.url)) throw invalid(`${name}.url must be an http or https URL. ACP carries no file's bytes.`);
  return rest;
}

export function parseParts(parts: Json, name = "parts"): JsonObject[] {
  if (!Array.isArray(parts) || parts.length === 0 || parts.length > MAX_PARTS) {
    throw invalid(`${name} must be an array of 1 to ${MAX_PARTS} parts.`);
  }
  return parts.map((part, index) => parsePart(part, `${name}[${index}]`));
}

export function partFor(content: Json): JsonObject {
  return { type: typeof content === "string" ? "text" : "data", content };
}

/** From `parts`, or the shorthands `text` and `content` (ACP §2.4). Undefined when none is given. */
export function partsIn({ parts, text, content }: JsonObject): JsonObject[] | undefined {
  const shorthand = text ?? content ?? "";
  const isEmpty = parts === undefined || parts === null || (Array.isArray(parts) && parts.length === 0);
  if (!isEmpty) return parseParts(parts);
  if (typeof (text ?? "") !== "string") throw invalid("text must be a string.");
  return shorthand === "" ? undefined : [partFor(shorthand)];
}

export function requireParts(body: JsonObject): JsonObject[] {
  const parts = partsIn(body);
  if (!parts) throw invalid("The message has no content. Give parts, or text.");
  return parts;
}

/** Takes `{parts}`, one part, `{text}`, or any other value, which becomes one part. */
export function parseContent(value: Json, name: string): Content {
  if (!isObject(value)) return { parts: [partFor(value)] };
  const { parts = null } = value;
  if (parts !== null) return { ...value, parts: parseParts(parts, `${name}.parts`) };
  if (value.type === "text" || value.type === "file" || value.type === "data")
    return { parts: [parsePart(value, name)] };
  const isAboutText = (key: string): boolean => key === "text" || key === "role" || key === "parts";
  const onlyText = typeof value.text === "string" && Object.keys(value).every(isAboutText);
  return { parts: [partFor(onlyText ? String(value.text) : value)] };
}

/** A peer cannot be refused, so what is not valid content is shown as data. */
export function contentFromPeer(value: Json): Content {
  try {
    return parseContent(value, "content");
  } catch {
    return { parts: [partFor(value)] };
  }
}

export function textOf(parts: JsonObject[]): string | undefined {
  const texts = parts.filter(({ type }) => type === "text").map(({ content }) => content);
  return texts.length > 0 ? texts.join("\n") : undefined;
}
