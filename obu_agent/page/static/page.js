// Whatever comes from the OBU is set as text, never as markup: stations write some of it.

const POLL_MS = 2000;
const TIMEOUT_MS = 5000;
const DECIDERS = { coordinator: "Offered by the network", own_plan: "Planned by your car" };

const $ = (id) => document.getElementById(id);
const fields = $("wishes").elements;
let state = null;
let announced = null;
let audio = null;

function takeToken() {
  if (location.hash.length > 1) {
    localStorage.token = location.hash.slice(1);
    history.replaceState(null, "", location.pathname);
  }
}

async function ask(route, controls) {
  const headers = localStorage.token ? { Authorization: `Bearer ${localStorage.token}` } : {};
  const post = controls && { method: "POST", body: JSON.stringify(controls) };
  if (post) headers["Content-Type"] = "application/json";
  const response = await fetch(route, { ...post, headers, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Error("no link to the car, so this may be out of date");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
const later = (seconds) => new Date(Date.now() + 1000 * seconds);
const clock = (seconds) => later(seconds).toLocaleTimeString([], { hour: "numeric", minute: "2-digit" });
const minutes = (seconds) => `${Math.max(1, Math.round(seconds / 60))} min`;

function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text; // or a screen reader would say it again
}

function notify(text) {
  write("notice", text);
  $("notice").hidden = !text;
}

function fact(name, value, detail = "") {
  const [row, term, definition, small] = ["div", "dt", "dd", "small"].map((tag) => document.createElement(tag));
  term.textContent = name;
  small.textContent = detail;
  definition.append(value, small);
  row.append(term, definition);
  return row;
}

function facts(guidance) {
  if (guidance.distance_km === null) return [];
  const distance = `${guidance.distance_km.toFixed(1)} km`;
  if (guidance.advice !== "go") return [fact("Nearest", distance, guidance.station)];
  const { point, start_in_s: start, energy_kwh: energy, power_kw: power, price_per_kwh: price } = guidance;
  const money = (amount) => `${amount.toFixed(2)} ${state.currency}`.trim();
  const amount = `${Math.round(Math.abs(energy))} kWh${power ? ` at ${Math.round(Math.abs(power))} kW` : ""}`;
  const [aim, sum] = power < 0 ? ["Give down to", "You get"] : [guidance.swap ? "Swap for" : "Charge to", "Price"];
  return [
    fact("Distance", distance, point ? `point ${point}` : ""),
    start === null
      ? fact("Start", "Not booked", "when a point is free")
      : fact("Start", clock(start), start < 30 ? "now" : `in ${minutes(start)}`),
    guidance.departure_pct === null
      ? fact(aim, `${Math.round(guidance.target_pct)} %`, amount)
      : fact("When you leave", `${Math.round(guidance.departure_pct)} %`, amount),
    price === null ? fact("Price", "Not stated") : fact(sum, money(price * Math.abs(energy)), `${money(price)} per kWh`),
  ];
}

function wording(guidance) {
  if (guidance?.advice === "go") {
    const decider = DECIDERS[guidance.decided_by];
    return [`Go to\n${guidance.station}`, decider ? `${decider}: ${guidance.reason}.` : sentence(guidance.reason)];
  }
  if (guidance?.advice === "warning") return ["Range warning", sentence(guidance.reason)];
  if (state.peace_s) return ["Left in peace", `Until ${clock(state.peace_s)}, unless the range gets short.`];
  if (state.range_km === null) return ["Waiting for the car", ""];
  return [sentence(state.status).slice(0, -1), ""];
}

function statementText({ station, energy_kwh: energy, cents }) {
  const terms = `${Math.abs(energy).toFixed(1)} kWh at ${station} for ${(Math.abs(cents) / 100).toFixed(2)}`;
  return `Last trade: ${energy > 0 ? "bought" : "sold"} ${terms} ${state.currency}`.trim();
}

function show(next) {
  state = next;
  const { guidance, soc_pct: charge, soc_age_s: age } = state;
  const [headline, reason] = wording(guidance);
  write("charge", charge === null ? "– %" : `${Math.round(charge)} %`);
  if (charge === null) write("range", age === null ? "no reading yet" : `no reading for ${minutes(age)}`);
  else write("range", state.has_position ? `${Math.floor(state.range_km)} km safe range` : "no position");
  write("headline", headline);
  write("reason", reason);
  $("guidance").className = guidance?.advice ?? "";
  $("facts").replaceChildren(...(guidance ? facts(guidance) : []));
  $("navigate").hidden = (guidance?.lat ?? null) === null;
  if (!$("navigate").hidden) {
    const place = `${guidance.lat.toFixed(6)},${guidance.lon.toFixed(6)}`;
    $("navigate").href = `geo:${place}?q=${place}`;
  }
  $("answers").hidden = guidance?.advice !== "go";
  write("accept", state.is_accepted ? "Accepted" : "Accept");
  $("accept").setAttribute("aria-pressed", state.is_accepted);
  $("selling").hidden = !state.can_sell;
  $("statement").hidden = !state.statement;
  if (state.statement) write("statement", statementText(state.statement));
  $("pairing").hidden = !state.can_pair;
  const isAdvised = guidance && guidance.advice !== "none";
  notify(isAdvised && state.range_km === null ? "The range cannot be checked just now." : "");
  const gist = isAdvised ? [guidance.advice, guidance.station, guidance.point].join() : null;
  if (gist && gist !== announced) chime(guidance.advice === "warning" ? [880, 587, 880, 587] : [587, 880]);
  announced = gist;
}

function chime(pitches) {
  if (!audio) return;
  pitches.forEach((frequency, index) => {
    const tone = new OscillatorNode(audio, { frequency });
    tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
    tone.start(audio.currentTime + 0.2 * index);
    tone.stop(audio.currentTime + 0.2 * index + 0.18);
  });
}

function fillForm() {
  const { destination, arrival_pct: arrival, leave_in_s: leave } = state.wishes;
  fields.destination.value = destination?.join(", ") ?? "";
  fields.arrival_pct.value = arrival ?? "";
  fields.sell_down_to_pct.value = state.wishes.sell_down_to_pct ?? "";
  fields.threshold_pct.value = state.threshold_pct;
  fields.target_pct.value = state.target_pct;
  fields.leave_by.value = leave ? later(leave + 30).toTimeString().slice(0, 5) : "";
}

function readForm() {
  const preferences = {};
  for (const name of ["arrival_pct", "threshold_pct", "target_pct", "sell_down_to_pct"]) {
    if (fields[name].value) preferences[name] = fields[name].valueAsNumber;
  }
  const text = fields.destination.value.trim();
  if (text) {
    // A geo: link may carry its place as a query, behind a position of 0,0.
    const place = /(?:^|^geo:(?!.*[?&]q=)|[?&]q=)(-?\d+(?:\.\d+)?)\s*[, ]\s*(-?\d+(?:\.\d+)?)(?:$|[?;&(]|,\d+(?:$|[?;]))/.exec(text);
    if (!place || Math.abs(place[1]) > 90 || Math.abs(place[2]) > 180) {
      throw new Error("give the destination as latitude and longitude, such as 52.01, 10.05");
    }
    preferences.destination = [Number(place[1]), Number(place[2])];
  }
  if (fields.leave_by.value) {
    // By this device's clock, since the OBU's may be wrong.
    const now = Date.now();
    const at = new Date(now);
    const setTime = () => at.setHours(...fields.leave_by.value.split(":"), 0, 0);
    // Tomorrow by the calendar, since a night with a change of the clocks is not 24 hours long.
    if (setTime() <= now) at.setDate(at.getDate() + 1);
    preferences.leave_in_s = (setTime() - now) / 1000;
  }
  return preferences;
}

const send = async (controls) => show(await (await ask("controls", controls)).json());
const complain = (error) => notify(sentence(error.message));

async function poll() {
  try {
    show(await (await ask("state")).json());
  } catch (error) {
    complain(error);
  }
  setTimeout(poll, POLL_MS);
}

$("accept").onclick = () => send({ accept: state.guidance.station }).catch(complain);
$("decline").onclick = () => send({ decline: state.guidance.station }).catch(complain);
$("trip").ontoggle = () => $("trip").open && state && fillForm();
$("wishes").onsubmit = async (event) => {
  event.preventDefault();
  try {
    await send({ wishes: readForm() });
    write("saved", "Saved.");
    $("saved").className = "";
  } catch (error) {
    write("saved", sentence(error.message.replaceAll("_pct", "")));
    $("saved").className = "refused";
  }
};
$("pairing").ontoggle = async () => {
  try {
    if (!$("code").src) $("code").src = URL.createObjectURL(await (await ask("pair.svg")).blob());
  } catch (error) {
    complain(error);
  }
};
// A browser plays no sound before a tap.
$("sound").onclick = () => {
  audio?.close();
  audio = audio ? null : new AudioContext();
  write("sound", audio ? "Sound on" : "Sound off");
  $("sound").setAttribute("aria-pressed", Boolean(audio));
  chime([880]);
};
window.onhashchange = takeToken;
takeToken();
poll();
