// What all parts of the page use. Text enters the document only
// through append and textContent, so none of it is ever markup.

const byId = (id) => document.getElementById(id);

const protocolNames = { nd: "ND", mld: "MLD", dhcpv6: "DHCPv6", dns: "DNS", tcp: "TCP", udp: "UDP", icmpv6: "ICMPv6", ipv6: "IPv6", ipv4: "IPv4" };

const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const number = (n) => n.toLocaleString("en");

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter(Boolean));
  return node;
}

// setText leaves alone a text that is the same, so that it can be selected and is not read out again.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// arrange gives a parent these children. Those that it has stay in the document,
// and so keep the focus.
function arrange(parent, children) {
  for (const child of [...parent.children]) if (!children.includes(child)) child.remove();
  children.forEach((child, i) => parent.children[i] !== child && parent.insertBefore(child, parent.children[i] ?? null));
}

function styled(node, style) {
  for (const [name, value] of Object.entries(style)) node.style.setProperty(name, value);
  return node;
}

// firstIndex is a binary search: reached must be false, and then true.
function firstIndex(length, reached) {
  let low = 0;
  for (let high = length; low < high; ) {
    const middle = (low + high) >> 1;
    if (reached(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

// clock writes seconds since the start as the narration does.
function clock(seconds, digits = 3) {
  if (seconds < 0) return "-" + clock(-seconds, digits);
  const [whole, fraction] = seconds.toFixed(digits).split(".");
  const two = (n) => String(Math.floor(n) % 60).padStart(2, "0");
  const text = whole < 60 ? whole : `${Math.floor(whole / 3600)}:${two(whole / 60)}:${two(whole)}`;
  return fraction ? `${text}.${fraction}` : text;
}

// span writes a length of time, roughly.
function span(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"]];
  const [size, name] = units.find(([size]) => seconds >= size * (size > 1 ? 2 : 1)) ?? units[3];
  const count = seconds / size;
  return `${count < 10 ? Number(count.toFixed(1)) : Math.round(count)} ${name}`;
}
