import { once } from "node:events";
import net from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { at, openBoat, signal } from "./boat.ts";

const tpv = (seconds: number, lat: number, more = {}) =>
  `${JSON.stringify({ class: "TPV", mode: 3, time: at(seconds), lat, lon: lat, speed: 5, ...more })}\r\n`;

test("gpsd's fixes reach events, across a dropped connection and reports that are no fix", async () => {
  const sessions = [
    `{"class":"VERSION"}\r\nnoise TPV\r\n${tpv(0, 10)}${tpv(1, 50)}${tpv(10, 0)}${tpv(20, 50, { mode: 1 })}{"class":"TP`,
    tpv(60, 10.01),
  ];
  const requests: string[] = [];
  const server = net.createServer((socket) => {
    socket.on("error", () => {});
    socket.once("data", (request) => {
      requests.push(String(request));
      socket.write(sessions.shift() ?? "");
      if (sessions.length > 0) socket.end();
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const boat = await openBoat({
    gpsd: { host: "127.0.0.1", port: (server.address() as net.AddressInfo).port },
  });
  await boat.addEvent(30);

  const stop = new AbortController();
  const following = boat.voyage().followGpsd(stop.signal);
  await expect.poll(() => boat.rowsOf("fixes"), { timeout: 60_000 }).toBe(2);
  stop.abort();
  await following;
  await boat.publish();

  expect(requests).toEqual(Array(2).fill('?WATCH={"enable":true,"json":true};\n'));
  expect(boat.events()).toMatchObject([
    { revision: 2, position: { lat: 10.005, lon: 10.005 }, speedKnots: 9.7 },
  ]);
  expect(boat.warnings).toEqual([expect.stringContaining("it closed the connection")]);
});

test("without the setting, there is no gpsd to follow", async () => {
  const boat = await openBoat();
  await expect(boat.voyage().followGpsd(signal)).resolves.toBeUndefined();
});
