// Reads the frames and sound that the server packs, and paints the pictures.

export function unpackFrame(buffer) {
  const headerLength = new DataView(buffer).getUint32(0, true);
  const frame = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, headerLength)));
  const size = (frame.width * frame.height * 3) / 2;
  const entries = frame.pictures.map((name, place) => [
    name,
    new Uint8Array(buffer, 4 + headerLength + place * size, size),
  ]);
  return { ...frame, pictures: Object.fromEntries(entries), octets: buffer.byteLength };
}

export function unpackSound(message) {
  const octets = Uint8Array.from(atob(message.samples), (letter) => letter.charCodeAt(0));
  return { ...message, samples: new Int16Array(octets.buffer) };
}

// From I420 in ITU-R BT.601's video range. A missing picture is black.
export function paint(canvas, i420, width, height) {
  Object.assign(canvas, { width, height });
  if (!i420) return;
  const image = new ImageData(width, height);
  const rgba = image.data;
  const cbStart = width * height;
  const crStart = cbStart + cbStart / 4;
  for (let y = 0, pixel = 0; y < height; y++) {
    for (let x = 0; x < width; x++, pixel++) {
      const chroma = (y >> 1) * (width >> 1) + (x >> 1);
      const luma = 1.164 * (i420[pixel] - 16);
      const cb = i420[cbStart + chroma] - 128;
      const cr = i420[crStart + chroma] - 128;
      rgba[4 * pixel] = luma + 1.596 * cr;
      rgba[4 * pixel + 1] = luma - 0.392 * cb - 0.813 * cr;
      rgba[4 * pixel + 2] = luma + 2.017 * cb;
      rgba[4 * pixel + 3] = 255;
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}
