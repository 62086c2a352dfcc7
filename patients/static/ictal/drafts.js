// Keeps what was typed into a page's other forms while one of them is saved. The next page to load,
// whichever it is, takes the draft out of the tab's storage, so none outlasts a logout.
const KEY = "ictal-draft";
const VISIT = "visit";
const NEVER_KEPT = ["password", "file", "submit", "button"];

const isTick = (field) => field.type === "checkbox" || field.type === "radio";
const posting = () => [...document.forms].filter((form) => form.getAttribute("method") === "post");
const fieldsOf = (form) => [...form.elements].filter((field) => field.name && field.name !== VISIT && !NEVER_KEPT.includes(field.type));
// Forms come and go between two pages, so one with no id is known by its fields.
const nameOf = (form) => form.getAttribute("id") ?? [form.getAttribute("action"), ...new Set(fieldsOf(form).map((field) => field.name))].join(" ");
const idOf = (field) => (isTick(field) ? `${field.name}=${field.value}` : field.name);
// This says which stored values the draft was typed over, so that a clash is still noticed.
const isShown = (field) => /(^|-)shown$/.test(field.name);
const paragraph = (className, textContent) => Object.assign(document.createElement("p"), { className, textContent });

function isEdited(field) {
  if (field.type === "hidden") return false;
  // A form that was refused is drawn with what was typed, none of which is saved yet.
  if (field.form.querySelector(".errorlist, [role=alert]")) return true;
  if (isTick(field)) return field.checked !== field.defaultChecked;
  if (field.options) return field.selectedIndex !== Math.max(0, [...field.options].findIndex((one) => one.defaultSelected));
  // A browser respells some values, such as a time whose seconds are zero.
  const untouched = field.cloneNode(true);
  untouched.value = field.defaultValue;
  return field.value !== untouched.value;
}

function keep({ target: sent, defaultPrevented }) {
  if (defaultPrevented) return;
  const forms = {};
  for (const form of posting()) {
    const edited = form === sent ? [] : fieldsOf(form).filter(isEdited);
    if (!edited.length) continue;
    const kept = [...edited, ...fieldsOf(form).filter(isShown)];
    forms[nameOf(form)] = Object.fromEntries(kept.map((field) => [idOf(field), isTick(field) ? field.checked : field.value]));
  }
  if (!Object.keys(forms).length) return;
  sessionStorage.setItem(KEY, JSON.stringify({ path: location.pathname, forms }));
  // A form that would move on to another page is told that something here is not saved.
  const stay = sent.querySelector("input[name=stay]");
  if (stay) stay.value = "yes";
}

function restore() {
  const draft = JSON.parse(sessionStorage.getItem(KEY));
  sessionStorage.removeItem(KEY);
  if (draft?.path !== location.pathname) return;
  for (const form of posting()) {
    const values = draft.forms[nameOf(form)];
    if (!values) continue;
    for (const field of fieldsOf(form).filter((one) => idOf(one) in values)) {
      field[isTick(field) ? "checked" : "value"] = values[idOf(field)];
      if (!isShown(field)) field.closest("details")?.setAttribute("open", "");
    }
    form.append(paragraph("unsaved", "Not saved yet."));
    // The form may be far below the message that the other one was saved.
    document.querySelector("main > p[role=status]")?.after(paragraph("notice warn", "What you typed further down is kept, but not saved yet."));
  }
}

// Back may bring a page back as it was left. What is sent from it then is a new action, which the
// server would take for a second tap if it were just like the last.
function markNewVisit({ persisted }) {
  if (!persisted) return;
  for (const form of posting()) {
    form.elements[VISIT]?.remove();
    form.append(Object.assign(document.createElement("input"), { type: "hidden", name: VISIT, value: Math.random() }));
  }
}

addEventListener("submit", keep);
addEventListener("pageshow", markNewVisit);
restore();
