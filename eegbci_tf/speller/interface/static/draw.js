// Draws a view. Everything from the server enters the page as text nodes, never as HTML.

export const $ = (id) => document.getElementById(id);

const IMAGERY = {
  left: ["◀", "Left hand"],
  right: ["▶", "Right hand"],
  fists: ["▲", "Both hands"],
  hands: ["▲", "Both hands"],
  feet: ["▼", "Both feet"],
  tongue: ["◆", "Tongue"],
  "eyes-closed": ["◡", "Close your eyes"],
  rest: ["○", "Do nothing"],
};
const KEY_SIGNS = { ArrowLeft: "←", ArrowUp: "↑", ArrowRight: "→", ArrowDown: "↓", Enter: "Enter" };
const CLASSIC_KEYS = { left: "ArrowLeft", up: "ArrowUp", right: "ArrowRight", cancel: "ArrowDown", confirm: "Enter" };
const MIDDLE_KEYS = ["ArrowUp", "ArrowDown", "Enter"];
const KEY_OF_SYMBOL = { "▲": "ArrowUp", "▼": "ArrowDown" };

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// Only a real change touches the page, or a screen reader would say it again and a selection would be lost.
function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

const drawnFrom = new Map();
function whenChanged(part, facts, action) {
  const key = JSON.stringify(facts);
  if (drawnFrom.get(part) !== key) action();
  drawnFrom.set(part, key);
}

function imagery(label) {
  const known = label.toLowerCase().replace(/[-_]hand$/, "");
  return Object.hasOwn(IMAGERY, known) ? IMAGERY[known] : ["◆", label];
}

export const closesEyes = (view) => (view.classes ?? view.choices.map((choice) => choice.imagery)).includes("eyes-closed");

export function keyOf(view, index) {
  if (view.mode === "classic") return CLASSIC_KEYS[view.choices[index].name];
  if (index === 0) return "ArrowLeft";
  if (index === view.choices.length - 1) return "ArrowRight";
  // In the middle, a choice whose symbol points up or down gets that arrow, and the others get what is left.
  const natural = view.choices.slice(1, -1).map((choice) => KEY_OF_SYMBOL[imagery(choice.imagery)[0]]);
  const spare = MIDDLE_KEYS.filter((key) => !natural.includes(key));
  return natural.map((key, place) => (key && natural.indexOf(key) === place ? key : spare.shift()))[index - 1];
}

export function drawCue(phase, symbol, headline, detail) {
  document.body.dataset.phase = phase;
  write("symbol", symbol);
  write("headline", headline);
  write("detail", detail);
}

function cueOf(view) {
  const typing = view.screen === "typing";
  switch (view.phase) {
    case "fault":
      return view.signal.fault === "settling"
        ? ["…", "One moment", view.signal.message]
        : ["⚠\uFE0E", "On hold", `${view.signal.message} ${view.notice}`.trim()];
    case "paused":
      if (!hasBegun(view)) return ["‖", typing ? "Ready" : "Calibration", "Press Space to start."];
      return ["‖", "Paused", `${view.notice} Press Space to go on.`.trim()];
    case "key":
      return ["?", "Your turn", "Press the key of a choice. The simulated person imagines it, and the decoder reads their EEG."];
    case "rest":
      return ["○", "Rest", typing ? "Find your choice, and keep still." : "Look at the cross, and keep still."];
    case "break":
      return ["○", "Break", "Blink, swallow and move if you need to."];
    case "imagine":
      if (!typing) return ["●", "Imagine", "Feel the movement without making it, until the cross is back."];
      return ["●", "Imagine", `Keep imagining the movement of your choice${view.mode === "classic" ? ", until it is taken" : ""}.`];
    case "training":
      return ["…", "Training", "The recording is saved. You can relax."];
    case "done":
      return view.good_enough ? ["✓", "Ready to type", "The terminal shows how to start."] : ["✗", "Not good enough yet", "The recording is kept."];
    default:
      return ["⚠\uFE0E", "Stopped", "The recording is kept."];
  }
}

const hasBegun = (view) => Boolean(view.text || view.n_done || view.notice || view.reading);

export function runTimer(seconds) {
  const bar = $("timer").firstElementChild;
  bar.getAnimations().forEach((animation) => animation.cancel());
  if (seconds) bar.animate({ transform: ["scaleX(0)", "scaleX(1)"] }, { duration: 1000 * seconds, fill: "forwards" });
}

function secondsOf(view) {
  if (!["rest", "break", "imagine"].includes(view.phase)) return 0;
  if (view.screen === "calibration") return view.seconds;
  if (view.prompt_id === null) return 0;
  return view.phase === "rest" ? view.rest : view.mode === "adaptive" ? view.window[1] : 0;
}

function gauge(name, share, value = `${Math.round(100 * share)}%`, leading = false) {
  const fill = element("div", "");
  fill.style.width = `${100 * share}%`;
  const caption = element("p", "", element("span", "", name), element("span", "", value));
  return element("div", leading ? "gauge leading" : "gauge", caption, element("div", "bar", fill));
}

function labelOf(view, choice) {
  if (view.mode === "classic" && !["cancel", "confirm"].includes(choice.name)) {
    return element("span", "label letters", ...choice.label.match(/.{1,3}/gu).map((three) => element("span", "", three)));
  }
  // In "from m, before t" the letters stand out, and the words recede. A space to be typed is ␣, so none is ambiguous.
  const range = view.question === "pick" && /^(?:from (\S+?))?(?:(?:, )?before (\S+))?$/u.exec(choice.label);
  const parts = range
    ? [["from ", range[1]], ["before ", range[2]]].filter(([, end]) => end).map(([word, end]) => element("div", "", element("small", "", word), end))
    : [choice.label];
  return element("span", choice.label.length > 16 || parts.length > 1 ? "label long" : "label", ...parts);
}

function card(view, choice, index) {
  const state = choice.name === view.meant ? "Imagining" : choice.selected ? "✓ Selected" : "";
  const key = KEY_SIGNS[keyOf(view, index)] ?? String(index + 1);
  const examples = [...(choice.deletes && choice.label !== "Delete" ? ["⌫ delete"] : []), ...(choice.examples ?? [])];
  const node = element(
    "button",
    ["choice", choice.selected ? "selected" : "", choice.name === view.meant ? "meant" : ""].join(" "),
    element("span", "imagery", imagery(choice.imagery).join(" ")),
    element("span", "", labelOf(view, choice), element("span", "examples", examples.join("  ·  "))),
    element("span", "foot", element("kbd", "", key), ...(state ? [element("strong", "", state)] : [])),
  );
  node.type = "button";
  node.dataset.name = choice.name;
  return node;
}

function drawEvidence(view) {
  const shares = view.reading?.shares ?? {};
  const labels = [...new Set([...view.choices.map((choice) => choice.imagery), ...Object.keys(shares)])];
  const most = Math.max(...Object.values(shares));
  const parts = labels.map((label) => {
    const share = Object.hasOwn(shares, label) ? shares[label] : undefined;
    return gauge(imagery(label)[1].replace("Close your eyes", "Eyes closed"), share ?? 0, share === undefined ? "–" : undefined, share === most);
  });
  if (view.mode === "classic") {
    const count = view.reading?.count ?? 0;
    parts.push(element("strong", "", `${"●".repeat(count)}${"○".repeat(view.needed - count)} ${count} of ${view.needed} alike`));
  } else {
    parts.push(gauge(view.choices.length > 3 ? "You mean it" : "Sure that you mean it", view.intent));
  }
  $("evidence").replaceChildren(element("strong", "", "Last reading"), ...parts);
}

function drawTyping(view) {
  document.body.dataset.mode = view.mode;
  $("sheet").lang = view.language;
  whenChanged("text", [view.text, view.tentative], () => {
    write("text", view.text);
    write("tentative", view.tentative ?? "");
    $("sheet").scrollTop = $("sheet").scrollHeight;
  });
  write("question", view.choices.length ? (view.prompt ?? "") : "");
  const order = [...(view.alphabet ?? "")].join(" ").replace("\n  ", "⌫ ⏎ ␣").replace("0 1 2 3 4 5 6 7 8 9", "0–9");
  write("alphabet", view.choices.length ? order : "");
  $("alphabet").classList.toggle("idle", view.question !== "pick");
  whenChanged("choices", [view.choices, view.meant], () =>
    $("choices").replaceChildren(...view.choices.map((choice, index) => card(view, choice, index))),
  );
  whenChanged("evidence", [view.reading, view.intent, view.choices.length], () => drawEvidence(view));
  write("arrows-help", view.simulated ? "Have the simulated person imagine that choice." : "Take that choice, without the decoder.");
  write("notes", (view.signal.source?.notes ?? []).join(" "));
}

function stageOf(view) {
  if (view.phase === "imagine") return imagery(view.imagery);
  if (view.phase === "rest") return ["+", ""];
  if (view.phase === "paused") {
    const cues = view.classes.map((label) => imagery(label).join(" ").replaceAll(" ", "\u00A0")).join(" \u2003 ");
    const advice = `Feel it from the inside, keep still, and try not to blink.${closesEyes(view) ? "\nA tone says when to open your eyes." : ""}`;
    return ["", `Each cue names a movement to imagine for four seconds:\n\n${cues}\n\n${advice}`];
  }
  return ["", view.verdict ?? ""];
}

function drawCalibration(view) {
  const [symbol, text] = stageOf(view);
  write("stage-symbol", symbol);
  write("stage-text", text);
  $("progress").replaceChildren(gauge("Trials recorded", view.n_done / view.n_trials, `${view.n_done} of ${view.n_trials}`));
}

export const hasEnded = (view) => ["training", "done", "failed"].includes(view?.phase);

export function draw(view) {
  document.body.dataset.screen = view.screen;
  document.body.dataset.revision = view.revision;
  drawCue(view.phase, ...cueOf(view));
  whenChanged("timer", [view.phase, view.prompt_id, view.revision], () => runTimer(secondsOf(view)));
  write("pause-label", view.paused ? (hasBegun(view) ? "Go on" : "Start") : "Pause");
  $("pause").hidden = hasEnded(view);
  const { fault, channels, source } = view.signal;
  const where = channels.length === 1 ? ` on ${channels[0]}` : channels.length ? "" : "";
  write("signal", hasEnded(view) ? "" : fault === null ? "✓ Signal good" : fault === "settling" ? "… Checking" : channels.length ? `✗ Poor signal${where}` : "✗ No signal");
  write("source", source ? `${source.kind === "replay" ? "Replay of" : "From"} ${source.name}` : "");
  (view.screen === "typing" ? drawTyping : drawCalibration)(view);
}
