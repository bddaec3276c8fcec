// A tenant's name, logo and colour, and roughly how they look on its sign-in page.

import { sixDigits } from "./controls.js";
import { h } from "./dom.js";

const MOST_LOGO_BYTES = 64 << 10;

export const brandingFields = ({ name, settings }) => [
  { name: "name", label: "Name", required: true, value: name },
  {
    name: "logo",
    label: "Logo",
    type: "image",
    most: MOST_LOGO_BYTES,
    hint: "PNG, JPEG, GIF, WebP or SVG, of up to 64 KiB.",
    value: settings.logo,
  },
  { name: "color", label: "Colour", type: "color", hint: "As #rrggbb. Empty for Quorate's.", value: settings.color },
];

/** Black or white, whichever has more contrast (WCAG 2, relative luminance). */
function inkOn(color) {
  const linear = (part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4);
  const [red, green, blue] = color.match(/\w\w/g).map((hex) => linear(parseInt(hex, 16) / 255));
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.179 ? "#000" : "#fff";
}

export function preview({ name, logo, color }) {
  const background = sixDigits(color);
  const style = /^#[\da-f]{6}$/i.test(background) ? { background, color: inkOn(background) } : {};
  return h(
    "div",
    { class: "preview", role: "group", "aria-label": "Preview of the sign-in page" },
    h(
      "div",
      {},
      // As an image, where an SVG can run no script.
      logo && h("img", { class: "logo", alt: "The logo", src: logo }),
      h("strong", {}, h("bdi", {}, name)),
      h("i"),
      h("i"),
      h("span", { class: "solid", style }, "Sign in"),
    ),
  );
}
