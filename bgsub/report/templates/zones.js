// Drawing a zone: a drag makes a box, and clicks make a polygon's corners.
const plan = document.querySelector("#plan svg");
const LEAST_DRAG = 5; // pixels of the screen
let corners = [];
let isBox = false;
let pressed = null;

function pixelAt(event) {
  const shown = plan.getBoundingClientRect();
  const { width, height } = plan.viewBox.baseVal;
  const along = (share, side) => Math.round(Math.min(Math.max(share, 0), 1) * side);
  return [
    along((event.clientX - shown.left) / shown.width, width),
    along((event.clientY - shown.top) / shown.height, height),
  ];
}

// Double quotes suit every shell, but only single ones keep a Unix shell from expanding a name.
function quoted(word) {
  if (/^\w[\w=,.-]*$/.test(word)) return word;
  return /["$`\\!]/.test(word) ? `'${word.replaceAll("'", "'\\''")}'` : `"${word}"`;
}

function zoneNumbers() {
  if (!isBox) return corners.length >= 3 ? corners.flat() : null;
  const [[left, top], , [right, bottom]] = corners;
  return left < right && top < bottom ? [left, top, right - left, bottom - top] : null;
}

function showSketch() {
  byId("sketch").setAttribute("points", corners.join(" "));
  byId("corners").setAttribute("d", corners.map((corner) => `M${corner}h0`).join(""));
  // A semicolon parts the names in events.csv.
  const name = byId("zone-name").value.replaceAll(";", " ").trim() || "zone";
  const place = zoneNumbers();
  byId("zone-flag").value = place ? `--zone ${quoted(`${name}=${place}`)}` : "";
  byId("zone-copy").disabled = !place;
  byId("zone-copy").textContent = "Copy";
}

plan.addEventListener("pointerdown", (event) => {
  if (event.button) return;
  pressed = { at: pixelAt(event), x: event.clientX, y: event.clientY, isDrag: false };
  plan.setPointerCapture(event.pointerId);
});

plan.addEventListener("pointermove", (event) => {
  if (!pressed) return;
  pressed.isDrag ||= Math.hypot(event.clientX - pressed.x, event.clientY - pressed.y) >= LEAST_DRAG;
  if (!pressed.isDrag) return;
  const [[left, right], [top, bottom]] = pixelAt(event).map((value, axis) =>
    [value, pressed.at[axis]].sort((a, b) => a - b),
  );
  corners = [[left, top], [right, top], [right, bottom], [left, bottom]];
  isBox = true;
  showSketch();
});

plan.addEventListener("pointerup", () => {
  if (pressed && !pressed.isDrag) {
    corners = [...(isBox ? [] : corners), pressed.at];
    isBox = false;
    showSketch();
  }
  pressed = null;
});

plan.addEventListener("pointercancel", () => (pressed = null));
byId("zone-name").addEventListener("input", showSketch);

byId("zone-clear").addEventListener("click", () => {
  corners = [];
  isBox = false;
  showSketch();
});

byId("zone-copy").addEventListener("click", async () => {
  const flag = byId("zone-flag");
  flag.select();
  // A page served over plain HTTP has only the older way.
  const copied = await Promise.resolve()
    .then(() => navigator.clipboard.writeText(flag.value))
    .then(() => true, () => document.execCommand("copy"));
  if (copied) byId("zone-copy").textContent = "Copied";
});
