// The map: each direction of a link is half an arrow, on the right-hand side of its way.

/** From light to dark along viridis, which keeps its order for every kind of colour vision and in grey. */
const COLOURS = ["#c5d93a", "#5ec962", "#21918c", "#3b528b", "#440154"];
const IDLE = "#cfd5dc";
const MOST_LABELS = 120;
/** Of the links that are overloaded only in another state, the fullest so many are marked. */
const MOST_LATENT_MARKS = 20;

function svgElement(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, value));
  made.append(...children);
  return made;
}

/** For each way of colouring: the column of a link's row, and the upper ends of the first four colours. */
function colourScales(links) {
  const delays = links.map((link) => link.row[4]).filter((cell) => cell[1] !== null).sort(compareCells);
  const atRank = (rank) => delays[Math.floor(rank * (delays.length - 1))] ?? ["-", 0];
  const percents = (ends) => ends.map((end) => [`${end}%`, end / 100]);
  return {
    utilization: { column: 3, ends: percents([30, 60, 80, 100]) },
    delay: { column: 4, ends: [0.4, 0.7, 0.9, 0.97].map(atRank) },
    loss: { column: 5, ends: percents([0.001, 0.1, 1, 10]) },
  };
}

class NetworkMap {
  constructor(svg, routers, links, chooseLink) {
    Object.assign(this, { svg, routers, links, scales: colourScales(links), chosen: [], size: links.length > 400 ? 0.55 : 1 });
    const parallel = new Map();
    this.shapes = links.map((link) => {
      const lane = parallel.get(String(link.ends)) ?? 0;
      parallel.set(String(link.ends), lane + 1);
      const stroke = svgElement("path", { class: link.isUp ? "stroke" : "stroke down" });
      const target = svgElement("path", { class: "target" });
      const group = svgElement("g", { class: link.isFull ? "link full" : "link" }, target, stroke, svgElement("title", {}, `${link.row[0]}: ${link.row[3][0]}`));
      group.onclick = () => this.hasDragged || chooseLink(link);
      return { link, lane, stroke, target, group };
    });
    this.dots = routers.map(() => svgElement("circle", { r: 4.5 * this.size }));
    this.linkLayer = svgElement("g");
    this.labelLayer = svgElement("g");
    const dotLayer = svgElement("g");
    this.dots.forEach((dot) => dotLayer.append(dot));
    const latent = this.shapes.filter(({ link }) => link.isBad && !link.isFull).sort((a, b) => compareCells(b.link.row[7], a.link.row[7]));
    const marks = [...latent.slice(0, MOST_LATENT_MARKS), ...this.shapes.filter(({ link }) => link.isFull).reverse()].map((shape) => {
      const text = svgElement("text", { y: 4 }, `! ${textOf(shape.link.row[shape.link.isFull ? 3 : 7])}`);
      const box = svgElement("rect", { x: -23, y: -9, width: 46, height: 18, rx: 3 });
      return (shape.mark = svgElement("g", { class: shape.link.isFull ? "mark" : "mark latent" }, box, text));
    });
    svg.append(this.linkLayer, dotLayer, this.labelLayer, svgElement("g", {}, ...marks));
    this.listen();
  }

  /** Colours the links, the worst on top, and returns the legend. */
  colourBy(name) {
    const { column, ends } = this.scales[name];
    const level = ({ link }) => (link.classes.length ? ends.filter((end) => compareCells(link.row[column], end) > 0).length : -1);
    for (const shape of [...this.shapes].sort((a, b) => level(a) - level(b))) {
      shape.stroke.setAttribute("stroke", COLOURS[level(shape)] ?? IDLE);
      shape.stroke.setAttribute("stroke-width", this.size < 1 ? 0.5 + 0.9 * Math.max(level(shape), 0) : 2 + 0.5 * level(shape));
      this.linkLayer.append(shape.group);
    }
    const labels = [...ends.map((end) => `up to ${end[0]}`), "more"];
    return [[IDLE, "idle"], ...labels.map((label, index) => [COLOURS[index], label])];
  }

  highlight(links) {
    this.chosen = links;
    this.svg.classList.toggle("choosing", links.length > 0);
    this.shapes.forEach(({ link, group }) => group.classList.toggle("chosen", links.includes(link)));
    this.draw();
  }

  fit() {
    const { width, height } = this.svg.getBoundingClientRect();
    const range = (axis) => this.routers.reduce(([low, high], router) => [Math.min(low, router[axis]), Math.max(high, router[axis])], [Infinity, -Infinity]);
    const [[left, right], [top, bottom]] = [range(1), range(2)];
    const scale = Math.min((width - 150) / (right - left || 1e-9), (height - 60) / (bottom - top || 1e-9), 1e6);
    this.view = { scale, x: width / 2 - 25 - (scale * (left + right)) / 2, y: height / 2 - (scale * (top + bottom)) / 2 };
    this.draw();
  }

  zoom(factor, x = this.svg.clientWidth / 2, y = this.svg.clientHeight / 2) {
    this.view = { scale: this.view.scale * factor, x: x - (x - this.view.x) * factor, y: y - (y - this.view.y) * factor };
    this.drawSoon();
  }

  listen() {
    const { svg } = this;
    svg.onwheel = (event) => {
      event.preventDefault();
      const box = svg.getBoundingClientRect();
      this.zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, event.clientX - box.left, event.clientY - box.top);
    };
    svg.onpointerdown = (down) => {
      const start = { ...this.view };
      this.hasDragged = false;
      window.onpointermove = (move) => {
        const [dx, dy] = [move.clientX - down.clientX, move.clientY - down.clientY];
        this.hasDragged ||= Math.hypot(dx, dy) > 4;
        if (!this.hasDragged) return;
        this.view = { scale: start.scale, x: start.x + dx, y: start.y + dy };
        this.drawSoon();
      };
      window.onpointerup = () => (window.onpointermove = null);
    };
  }

  drawSoon() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  /** Everything is placed in pixels, so that lines and labels keep their size at any zoom. */
  draw() {
    const points = this.routers.map(([, x, y]) => [this.view.x + this.view.scale * x, this.view.y + this.view.scale * y]);
    for (const { link, lane, stroke, target, mark } of this.shapes) {
      const [[x1, y1], [x2, y2]] = link.ends.map((end) => points[end]);
      const length = Math.hypot(x2 - x1, y2 - y1) || 1;
      const [dx, dy] = [(x2 - x1) / length, (y2 - y1) / length];
      const at = (along, aside) => `${(x1 + dx * along - dy * aside).toFixed(1)} ${(y1 + dy * along + dx * aside).toFixed(1)}`;
      const [aside, barb] = [(2.6 + 7 * lane) * this.size, Math.min(8 * this.size, length / 6)];
      stroke.setAttribute("d", `M${at(0, aside)}L${at(length, aside)}M${at(0.6 * length, aside)}L${at(0.6 * length - barb, aside + 0.6 * barb)}`);
      mark?.setAttribute("transform", `translate(${at(0.35 * length, aside + 10)})`);
      target.setAttribute("d", `M${at(0, aside + 1)}L${at(length, aside + 1)}`);
    }
    this.dots.forEach((dot, index) => ["cx", "cy"].forEach((name, axis) => dot.setAttribute(name, points[index][axis].toFixed(1))));
    this.drawLabels(points);
  }

  /** Labels that would overlap are left out: chosen routers go first, then those of the fullest links. */
  drawLabels(points) {
    const wanted = this.chosen.length ? this.chosen.flatMap((link) => link.ends) : [...this.links.flatMap((link) => link.ends), ...this.routers.keys()];
    const { width, height } = this.svg.getBoundingClientRect();
    const gap = this.size < 1 && !this.chosen.length ? 22 : 0;
    const placed = [];
    for (const index of new Set(wanted)) {
      const [name, [x, y]] = [this.routers[index][0].slice(0, 24), points[index]];
      const box = { x: x + 7, y: y - 6, width: 6.5 * name.length + gap, name };
      const collides = (other) => Math.abs(other.y - box.y) < 13 + gap && other.x < box.x + box.width && box.x < other.x + other.width;
      if (x > 0 && x < width && y > 0 && y < height && placed.length < MOST_LABELS && !placed.some(collides)) placed.push(box);
    }
    this.labelLayer.replaceChildren(...placed.map(({ x, y, name }) => svgElement("text", { x, y }, name)));
  }
}

