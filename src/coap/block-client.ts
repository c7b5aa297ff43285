// The client's side of block-wise transfer (RFC 7959).
import { equalBytes } from "@noble/ciphers/utils.js";
import type { Bytes } from "../bytes.ts";
import { blockOf, blockOption, cutBlock, MAX_BLOCK_SIZE, Reassembly } from "./block.ts";
import { CoapError } from "./error.ts";
import { Code, type Exchange, isSuccess, type Message } from "./message.ts";
import { NO_BYTES } from "./octets.ts";
import { Option, optionOf, uintOf, uintOption, withOption, withoutOptions } from "./options.ts";

export interface BlockClientLimits {
  /** Of the response. */
  maxBodyBytes: number;
  blockSize?: number;
  /** Keeps concurrent transfers to one resource apart (RFC 9175 §3). */
  requestTag?: Bytes;
}

/**
 * Sends a request of any size and resolves to the whole response, or to the error response that ended the transfer.
 * `exchange` sets each message's token and bounds the time.
 */
export async function requestInBlocks(whole: Message, exchange: Exchange, limits: BlockClientLimits): Promise<Message> {
  const { maxBodyBytes, blockSize = MAX_BLOCK_SIZE, requestTag } = limits;
  const request = requestTag ? withOption(whole, { number: Option.RequestTag, value: requestTag }) : whole;
  const first = await upload(request, exchange, blockSize);
  const response = await download({ ...request, payload: NO_BYTES }, first, exchange, maxBodyBytes);
  return withoutOptions(response, Option.Block1, Option.Block2, Option.Size2);
}

async function upload(request: Message, exchange: Exchange, firstSize: number): Promise<Message> {
  const total = request.payload.length;
  let size = firstSize;
  let offset = 0;
  for (;;) {
    const response = await exchange(total <= size && offset === 0 ? request : uploadBlock(request, offset, size));
    const wanted = blockOf(response, Option.Block1);
    // §2.9.3: the server may refuse the first block and name a smaller size.
    if (response.code === Code.RequestEntityTooLarge && offset === 0 && wanted && wanted.size < size) {
      size = wanted.size;
      continue;
    }
    if (!isSuccess(response)) return response;
    if (offset + size >= total) return finalResponse(response);
    if (!wanted) throw new CoapError("incomplete", "The server took the first blocks for the whole body.");
    offset += size;
    // §2.5: it may also accept a block and ask that the next be smaller.
    size = Math.min(size, wanted.size);
  }
}

function finalResponse(response: Message): Message {
  if (response.code === Code.Continue) throw new CoapError("incomplete", "The server wants more than the body.");
  return response;
}

function uploadBlock(request: Message, offset: number, size: number): Message {
  const block = cutBlock(request, Option.Block1, offset, size);
  return offset === 0 ? withOption(block, uintOption(Option.Size1, request.payload.length)) : block;
}

async function download(request: Message, first: Message, exchange: Exchange, maxBytes: number): Promise<Message> {
  const body = new Reassembly(maxBytes);
  body.expect(first.payload.length);
  if (!blockOf(first, Option.Block2)) return first;
  body.expect(uintOf(first, Option.Size2) ?? 0);
  const version = optionOf(first, Option.ETag) ?? NO_BYTES;
  for (let response = first; ; ) {
    const block = blockOf(response, Option.Block2);
    if (!block && !isSuccess(response)) return response;
    // §2.4: blocks of different representations must not be joined.
    if (!block || !equalBytes(optionOf(response, Option.ETag) ?? NO_BYTES, version)) {
      throw new CoapError("incomplete", "The response changed between its blocks.");
    }
    body.add(block, response.payload);
    if (!block.more) return { ...first, payload: body.body() };
    const next = blockOption(Option.Block2, { ...block, offset: body.length, more: false });
    response = await exchange(withOption(request, next));
  }
}
