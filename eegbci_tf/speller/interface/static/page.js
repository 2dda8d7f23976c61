// The link to the speller, and the keys. The page keeps no state but the latest view.

import { $, closesEyes, draw, drawCue, hasEnded, keyOf, runTimer } from "./draw.js";

const BAD_TOKEN = 4401;
const RETRY_MS = 500;
// The server sends a view every two seconds at least.
const SILENCE_MS = 8000;

let socket = null;
let view = null;
let acknowledged = null;
let silence;

function send(type, fields = {}) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ type, ...fields }));
}

function connect() {
  const url = new URL("socket", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  socket = new WebSocket(url);
  acknowledged = null;
  socket.onopen = () => send("hello", { token: new URLSearchParams(location.hash.slice(1)).get("token") });
  socket.onclose = (event) => lose(event.code);
  socket.onmessage = (event) => {
    expectNews();
    const before = view;
    view = JSON.parse(event.data);
    draw(view);
    if (before?.screen === view.screen) sound(before);
    acknowledge();
  };
  expectNews();
}

function expectNews() {
  clearTimeout(silence);
  silence = setTimeout(lose, SILENCE_MS);
}

function lose(code) {
  clearTimeout(silence);
  socket.onclose = socket.onmessage = null;
  socket.close();
  if (code === BAD_TOKEN) {
    drawCue("fault", "⚠\uFE0E", "No access", "The token is missing or wrong. Open the whole address that the speller printed.");
    return;
  }
  // Calibration's result stays up, until the speller is started on the same port.
  if (!["done", "failed"].includes(view?.phase)) {
    const kept = view?.screen === "calibration" ? "The recording so far is saved." : "Your text is saved.";
    drawCue("fault", "⚠\uFE0E", "On hold", `The speller is not running, or cannot be reached. ${kept} Trying again.`);
    $("signal").textContent = "✗ No connection";
    runTimer(0);
  }
  setTimeout(connect, RETRY_MS);
}

// The speller prompts only once it has this word that the choices are on the screen.
function acknowledge() {
  requestAnimationFrame(() => {
    if (view === null || document.hidden || acknowledged === view.revision) return;
    acknowledged = view.revision;
    send("shown", { revision: view.revision });
  });
}

let newsTimer;
function tell(news) {
  $("news").textContent = news;
  clearTimeout(newsTimer);
  newsTimer = setTimeout(() => ($("news").textContent = ""), 6000);
}

async function copy() {
  try {
    await navigator.clipboard.writeText(view.text);
  } catch {
    // There is no clipboard object on a plain link to another computer.
    getSelection().selectAllChildren($("text"));
    if (!document.execCommand("copy")) return tell("Not copied. The text is selected, so press Ctrl+C.");
    getSelection().removeAllRanges();
  }
  tell("Copied.");
}

function speak(text) {
  // Any other voice would send the text to its maker.
  const voices = (window.speechSynthesis?.getVoices() ?? []).filter((voice) => voice.localService);
  if (!voices.length) return tell("This browser has no voice that works offline.");
  const speech = new SpeechSynthesisUtterance(view.mode === "classic" ? text.toLowerCase() : text);
  const fitting = voices.filter((voice) => voice.lang.toLowerCase().startsWith(view.language));
  speech.voice = fitting.find((voice) => voice.default) ?? fitting[0] ?? voices[0];
  speechSynthesis.cancel();
  speechSynthesis.speak(speech);
  tell("Speaking.");
}

let audio;
function sound(before) {
  if ($("echo").checked && view.text !== before.text && view.text.startsWith(before.text) && /[\s.,?!]$/.test(view.text)) {
    speak(view.text.slice(before.text.search(/\S*$/)));
  }
  // With closed eyes, a person cannot see that their turn is over.
  if (before.phase === "imagine" && closesEyes(before) && (view.phase !== "imagine" || view.revision !== before.revision)) {
    audio ??= new AudioContext();
    const tone = new OscillatorNode(audio, { frequency: 520 });
    const volume = new GainNode(audio, { gain: 0.15 });
    volume.gain.setTargetAtTime(0, audio.currentTime + 0.08, 0.03);
    tone.connect(volume).connect(audio.destination);
    tone.start();
    tone.stop(audio.currentTime + 0.3);
  }
}

let pausedForHelper = false;
function openHelper() {
  pausedForHelper = !view.paused;
  send("pause");
  $("rest").value = view.rest;
  $("clear").textContent = "Clear the text";
  delete $("clear").dataset.armed;
  $("helper").showModal();
}

function add() {
  if (socket.readyState !== WebSocket.OPEN || !$("addition").value) return;
  send("type", { text: $("addition").value });
  $("addition").value = "";
}

function clear() {
  const armed = $("clear").toggleAttribute("data-armed");
  $("clear").textContent = armed ? "Press again to clear" : "Clear the text";
  if (!armed) send("clear");
}

const togglePause = () => view && !hasEnded(view) && send(view.paused ? "resume" : "pause");
const choose = (type, choice) => choice && send(type, { name: choice.name, revision: view.revision });

function actionOf(key) {
  if (key === " ") return togglePause;
  if (view?.screen !== "typing") return null;
  const byArrow = view.choices.find((_, index) => keyOf(view, index) === key);
  if (byArrow) return () => choose(view.simulated ? "imagine" : "choose", byArrow);
  if (/^[1-9]$/.test(key)) return () => choose("choose", view.choices[key - 1]);
  return { backspace: () => send("delete"), c: copy, s: () => speak(view.text), h: openHelper }[key.toLowerCase()];
}

document.addEventListener("keydown", (event) => {
  const isForButton = event.target instanceof HTMLButtonElement && [" ", "Enter"].includes(event.key);
  if ($("helper").open || isForButton || event.ctrlKey || event.metaKey || event.altKey) return;
  const action = actionOf(event.key);
  if (!action) return;
  event.preventDefault();
  if (!event.repeat) action();
});
// A clicked button does not take the focus, so Space and Enter keep their meanings.
document.addEventListener("mousedown", (event) => event.target.closest("nav, #choices") && event.preventDefault());
document.addEventListener("visibilitychange", () => {
  acknowledged = null;
  document.hidden ? send("hidden") : acknowledge();
});
addEventListener("hashchange", () => location.reload());

$("choices").addEventListener("click", (event) => choose("choose", event.target.closest(".choice")?.dataset));
$("pause").addEventListener("click", togglePause);
$("copy").addEventListener("click", copy);
$("speak").addEventListener("click", () => speak(view.text));
$("more").addEventListener("click", openHelper);
$("add").addEventListener("click", add);
$("addition").addEventListener("keydown", (event) => event.key === "Enter" && !event.isComposing && add());
$("clear").addEventListener("click", clear);
$("rest").addEventListener("change", ({ target }) => {
  if (target.value && target.reportValidity()) send("rest", { seconds: target.valueAsNumber });
});
$("close").addEventListener("click", () => $("helper").close());
$("helper").addEventListener("close", () => pausedForHelper && send("resume"));

// The first call starts the loading of the voices.
window.speechSynthesis?.getVoices();
connect();
