// <route-map>: lines on the ground, with their equipment, losses and a spill's footprint, over tiles if there are any.

import { preferences } from "../preferences.js";
import { footprintLayer, graticule, lineLayers, marksOf, posts } from "./layers.js";

const FINEST_ZOOM = 20; // about 0.1 m to a pixel
const PLAN_ZOOMS = { minZoom: -14, maxZoom: 3 }; // the same, where a pixel at zoom 0 is a metre
const ZOOM_BUTTONS = { zoomInText: "+", zoomInTitle: "Zoom map in", zoomOutText: "−", zoomOutTitle: "Zoom map out" };
const PADDING = [56, 44];

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

/** Its scene has `lines`, a `footprint` in GeoJSON or none, and a `view`: the `points` to show, and a `key`. */
class RouteMap extends HTMLElement {
  #scene;
  #map;
  #groups;
  #drawn = {};
  #isMoved = false;
  #resizing = new ResizeObserver(() => (this.scene = this.#scene));

  connectedCallback() {
    this.#resizing.observe(this);
  }

  disconnectedCallback() {
    this.#resizing.disconnect();
    this.#close();
  }

  set scene(scene) {
    this.#scene = scene;
    if (!this.clientWidth) return;
    const { lines, footprint, view } = scene;
    const [{ in_degrees, map: tiles }, marks] = [lines[0].route, lines.map((one) => marksOf(one, lines.length > 1))];
    if (this.#changes("kind", JSON.stringify([in_degrees, tiles, preferences.distance]))) this.#open(lines[0].route);
    this.#look(view);
    if (this.#changes("footprint", footprint)) this.#fill("footprint", footprint ? [footprintLayer(footprint)] : []);
    const routes = lines.map(({ route }) => [route.km.length, route.points[0], route.points.at(-1)]);
    if (this.#changes("marks", JSON.stringify([routes, marks]))) {
      this.#fill(
        "lines",
        lines.flatMap((one, index) => lineLayers(one, marks[index])),
      );
      this.#drawForView();
    }
  }

  /** Follows the view's points and the element's size, until the user moves the map or chooses a view. */
  #look({ key, points }) {
    const bounds = L.latLngBounds(points);
    const isChosen = this.#changes("view", key);
    const hasChanged = this.#changes("fit", `${bounds.toBBoxString()} ${this.clientWidth} ${this.clientHeight}`);
    if (!isChosen && !hasChanged) return;
    const follows = isChosen || !this.#isMoved;
    this.#map.invalidateSize();
    if (follows) this.#map.fitBounds(bounds, { padding: PADDING, animate: false });
    this.#isMoved = !follows;
  }

  #changes(name, value) {
    const isNew = this.#drawn[name] !== value;
    this.#drawn[name] = value;
    return isNew;
  }

  #close() {
    this.#map?.remove();
    [this.#map, this.#drawn] = [null, {}];
  }

  #open({ in_degrees, map: tiles }) {
    const { kind } = this.#drawn;
    this.#close();
    this.#drawn = { kind };
    const ground = in_degrees ? { minZoom: 2, maxZoom: FINEST_ZOOM } : { crs: L.CRS.Simple, ...PLAN_ZOOMS };
    // The wheel scrolls the page until the map is clicked. An animation would outlive a page that is left.
    const handling = { scrollWheelZoom: false, zoomAnimation: false, zoomSnap: 0.25 };
    const map = (this.#map = L.map(this, { ...ground, ...handling, attributionControl: false, zoomControl: false }));
    map.on({ focus: () => map.scrollWheelZoom.enable(), blur: () => map.scrollWheelZoom.disable() });
    map.on({ movestart: () => (this.#isMoved = true), moveend: () => this.#drawForView() });
    const isMetric = preferences.distance === "km";
    L.control.zoom({ position: "bottomright", ...ZOOM_BUTTONS }).addTo(map);
    L.control.scale({ metric: isMetric, imperial: !isMetric }).addTo(map);
    this.#groups = Object.fromEntries(
      ["guides", "lines", "footprint"].map((name) => [name, L.layerGroup().addTo(map)]),
    );
    if (tiles) this.#addTiles(tiles);
  }

  /** A `tiles` event says whether any of those last asked for came. */
  #addTiles({ tiles, max_zoom }) {
    let hasAny = false;
    L.tileLayer(tiles, { maxNativeZoom: max_zoom, maxZoom: FINEST_ZOOM })
      .on({
        tileloadstart: () => (hasAny = false), // `loading` is not fired again while the last view still loads
        tileload: () => (hasAny = true),
        load: () => this.dispatchEvent(new CustomEvent("tiles", { detail: hasAny })),
      })
      .addTo(this.#map);
  }

  #fill(name, layers) {
    this.#groups[name].clearLayers();
    for (const layer of layers) this.#groups[name].addLayer(layer);
  }

  #drawForView() {
    const [map, { lines }] = [this.#map, this.#scene];
    const grid = lines[0].route.in_degrees ? graticule(map) : [];
    this.#fill("guides", [...grid, ...lines.flatMap((one) => posts(map, one))]);
    for (const layer of grid) layer.bringToBack?.();
    this.#hideCollidingCaptions();
  }

  #hideCollidingCaptions() {
    const captions = [...this.querySelectorAll(".caption")].sort((a, b) => a.dataset.rank - b.dataset.rank);
    const boxOf = (element) => element.getBoundingClientRect();
    const symbols = [...this.querySelectorAll(".mark:not(.guide) svg")].map(boxOf);
    const [boxes, taken] = [captions.map(boxOf), []];
    captions.forEach((caption, index) => {
      const obstacles = caption.closest(".guide") ? [...taken, ...symbols] : taken;
      const isCovered = obstacles.some((box) => overlap(box, boxes[index]));
      caption.classList.toggle("covered", isCovered);
      if (!isCovered) taken.push(boxes[index]);
    });
  }
}

customElements.define("route-map", RouteMap);
