"use strict";
// report.mp4 holds the four panels in a row, so they cannot drift apart. The video element
// shows the first, and the others are copied from it onto canvases.
const byId = (id) => document.getElementById(id);
const clip = JSON.parse(byId("frames").textContent);
const video = document.querySelector("video");
const canvases = [...document.querySelectorAll(".panels canvas")];
const numbers = unpack(clip.numbers);
const inSeconds = (tick) => tick / clip.ticksPerSecond;
const times = unpack(clip.ticks).map(inSeconds);
// The same, except that the video cuts very long pauses short.
const videoTimes = unpack(clip.ticks, clip.mostTicksAFrame).map(inSeconds);

function unpack(runs, longestStep = Infinity) {
  const values = [];
  let value = 0;
  for (const run of runs) {
    const [step, count] = Array.isArray(run) ? run : [run, 1];
    for (let i = 0; i < count; i++) values.push((value += Math.min(step, longestStep)));
  }
  return values;
}

function lastAtMost(sorted, value) {
  let low = 0;
  let high = sorted.length - 1;
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (sorted[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

function clock(seconds) {
  const hundredths = Math.round(seconds * 100);
  const hours = Math.floor(hundredths / 360000);
  const minutes = Math.floor(hundredths / 6000) % 60;
  const rest = ((hundredths % 6000) / 100).toFixed(2).padStart(5, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

const currentIndex = () => lastAtMost(videoTimes, video.currentTime);

// Aim inside the frame: at its very start, rounding may show the one before.
function seekIndex(index) {
  if (index < 0 || index >= times.length) return;
  const length = (times[index + 1] ?? clip.duration) - times[index];
  video.currentTime = videoTimes[index] + Math.min(length / 2, 0.01);
  showPosition();
}

const seek = (time) => seekIndex(lastAtMost(times, time));

function step(frames) {
  video.pause();
  seekIndex(currentIndex() + frames);
}

function togglePlay() {
  // play() rejects when a pause overtakes it, and a broken video has its own message.
  if (video.paused) video.play().catch(() => {});
  else video.pause();
}

function showPosition() {
  const index = currentIndex();
  byId("position").textContent = `${clock(clip.start + times[index])} · frame ${numbers[index]}`;
  const time = times[index] + video.currentTime - videoTimes[index];
  byId("scrubber").value = time;
  byId("playhead").setAttribute("d", `M${(100 * time) / clip.duration} 0V100`);
}

function paint() {
  showPosition();
  if (!video.videoWidth) return;
  const width = video.videoWidth / (canvases.length + 1);
  canvases.forEach((canvas, index) => {
    if (canvas.width !== width) canvas.width = width;
    if (canvas.height !== video.videoHeight) canvas.height = video.videoHeight;
    canvas.getContext("2d").drawImage(video, -(index + 1) * width, 0);
  });
}

function paintEachFrame() {
  paint();
  video.requestVideoFrameCallback(paintEachFrame);
}

function showState() {
  byId("play").textContent = video.paused ? "Play" : "Pause";
  byId("no-video").hidden = !video.error;
}

for (const name of ["play", "pause", "error"]) video.addEventListener(name, showState);
for (const name of ["loadeddata", "seeked", "timeupdate"]) video.addEventListener(name, paint);
document.querySelector(".panels").addEventListener("click", togglePlay);
byId("play").addEventListener("click", togglePlay);
byId("previous").addEventListener("click", () => step(-1));
byId("next").addEventListener("click", () => step(1));
byId("speed").addEventListener("change", (event) => (video.playbackRate = event.target.value));
byId("scrubber").addEventListener("input", (event) => seek(event.target.valueAsNumber));

byId("timeline").addEventListener("click", (event) => {
  const box = event.currentTarget.getBoundingClientRect();
  seek(((event.clientX - box.left) / box.width) * clip.duration);
});

document.addEventListener("click", (event) => {
  const target = event.target.closest("[data-frame]");
  if (!target || event.target.closest("a")) return;
  seekIndex(lastAtMost(numbers, Number(target.dataset.frame)));
  byId("player").scrollIntoView({ block: "nearest" });
});

document.addEventListener("keydown", (event) => {
  const frames = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!frames || event.altKey || event.metaKey || event.target.closest("select, [type=text]")) return;
  event.preventDefault();
  step(frames);
});

showState();
paintEachFrame();
