// A Debian machine under QEMU's software emulation, with no network. scripts/check-box builds its root folder.
import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, realpathSync, rmSync, truncateSync } from "node:fs";
import net from "node:net";
import path from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { vi } from "vitest";
import { put, tempFolder } from "../support/folders.ts";
import { leftovers } from "../support/leftovers.ts";

const run = promisify(execFile);
const SCRATCH_BYTES = 400 << 20;

/** Sends a line over a socket of QEMU's and waits for the answer, one at a time. */
async function converse(file: string, isAnswer = (_line: string) => true) {
  const socket = await vi.waitFor(
    async () => {
      const attempt = net.connect(file);
      await once(attempt, "connect");
      return attempt;
    },
    { timeout: 60_000 },
  );
  const lines = createInterface(socket)
    .on("error", () => {})
    [Symbol.asyncIterator]();
  const hear = async (): Promise<string> => {
    const { value, done } = await lines.next();
    if (done) throw new Error("The machine is off.");
    return isAnswer(value) ? value : hear();
  };
  let last: Promise<unknown> = hear();
  const ask = (line: string) => {
    const answer = last.then(() => socket.write(`${line}\n`)).then(hear);
    last = answer.catch(() => {});
    return answer;
  };
  return { ask };
}

export class Machine {
  private readonly folder = tempFolder();
  private readonly file = (name: string) => path.join(this.folder, name);
  /** The images of the disks that are plugged in, which stay so through a power cut. */
  private readonly plugged = new Map<string, string | undefined>();
  private qemu: ChildProcess | undefined;
  private monitor!: Awaited<ReturnType<typeof converse>>;
  private shell!: Awaited<ReturnType<typeof converse>>;

  private constructor(private readonly root: string) {}

  /** Makes the system's disk from a root folder, with these files in its /root. */
  static async build(root: string, files: readonly string[]) {
    const machine = new Machine(root);
    leftovers.push(() => machine.cutPower());
    const [staged, guest] = [machine.file("root"), path.join(import.meta.dirname, "guest")];
    await run("cp", ["-a", "--reflink=auto", root, staged]);
    await run("cp", [...files, `${staged}/root`]);
    await run("cp", [`${guest}/answer`, `${staged}/usr/local/sbin`]);
    await run("cp", [`${guest}/answer.service`, `${staged}/etc/systemd/system`]);
    await run("chroot", [staged, "systemctl", "enable", "answer"]);
    put(staged, "etc/fstab", "/dev/vda / ext4 errors=remount-ro 0 1\n");
    put(staged, "etc/hosts", "127.0.0.1 localhost box\n");
    put(staged, "etc/hostname", "box\n");
    // By the guest's own mkfs, since a newer one may choose features that the guest does not know.
    await run("cp", ["-a", `${root}/etc/mke2fs.conf`, machine.folder]);
    await run("mkfs.ext4", ["-q", "-d", staged, machine.file("system.img"), "8G"], {
      env: { ...process.env, MKE2FS_CONFIG: machine.file("mke2fs.conf") },
    });
    rmSync(staged, { recursive: true });
    truncateSync(put(machine.folder, "scratch.img", ""), SCRATCH_BYTES);
    return machine;
  }

  /** `clock` is what the battery-backed clock reads. */
  async boot(clock = "utc") {
    const disk = (name: string) => ["-drive", `file=${this.file(name)},format=raw,if=virtio,cache=unsafe`];
    const socket = (name: string) => `unix:${this.file(name)},server=on,wait=off`;
    const args = [
      ..."-accel tcg -machine q35 -cpu max -smp 2 -m 3G -nic none -display none -device qemu-xhci".split(" "),
      ...[
        "-kernel",
        realpathSync(`${this.root}/vmlinuz`),
        "-initrd",
        realpathSync(`${this.root}/initrd.img`),
      ],
      ...["-append", "root=/dev/vda ro console=ttyS0 quiet mitigations=off", "-rtc", `base=${clock}`],
      ...disk("system.img"),
      ...disk("scratch.img"),
      ...["-serial", `file:${this.file("console")}`, "-serial", socket("shell"), "-qmp", socket("monitor")],
    ];
    this.qemu = spawn("qemu-system-x86_64", args, { stdio: ["ignore", "ignore", "inherit"] });
    this.monitor = await converse(this.file("monitor"), (line) => !("event" in JSON.parse(line)));
    this.shell = await converse(this.file("shell"));
    await this.tell("qmp_capabilities");
    for (const [id, image] of this.plugged) await this.plug(id, image);
    await this.sh("systemctl is-system-running --wait || true");
  }

  /** What the guest has not yet written to its disks is lost. */
  async cutPower() {
    const qemu = this.qemu;
    this.qemu = undefined;
    if (qemu?.kill("SIGKILL")) await once(qemu, "exit");
  }

  get console() {
    return readFileSync(this.file("console"), "utf8");
  }

  async try(script: string) {
    const [code, ...texts] = (await this.shell.ask(Buffer.from(script).toString("base64"))).split(",");
    const [stdout = "", stderr = ""] = texts.map((text) => Buffer.from(text, "base64").toString().trim());
    return { code: Number(code), stdout, stderr };
  }

  async sh(script: string) {
    const { code, stdout, stderr } = await this.try(`set -e\n${script}`);
    if (code !== 0) throw new Error(`${script}\nended with ${code}:\n${stdout}\n${stderr}`);
    return stdout;
  }

  /** An image of /dev/vdb as `script` leaves it. If that is mounted at /mnt, it is as after a power cut. */
  async makeDisk(script: string) {
    for (const bytes of [0, SCRATCH_BYTES]) truncateSync(this.file("scratch.img"), bytes);
    await this.sh(`udevadm settle; blockdev --flushbufs --rereadpt /dev/vdb\n${script}`);
    const image = path.join(tempFolder(), "disk.img");
    await run("cp", ["--sparse=always", this.file("scratch.img"), image]);
    await this.sh("! mountpoint -q /mnt || umount /mnt");
    return image;
  }

  /** Plugs a USB disk in. It is writable, so that any write shows. With no image, it is an empty card reader. */
  async plug(id: string, image?: string) {
    const drive = `drive_add 0 if=none,id=${id}-medium${image ? `,format=raw,file=${image}` : ""}`;
    await this.tell("human-monitor-command", { "command-line": drive });
    await this.tell("device_add", { driver: "usb-storage", id, drive: `${id}-medium`, removable: !image });
    this.plugged.set(id, image);
  }

  async pull(id: string) {
    await this.tell("device_del", { id });
    this.plugged.delete(id);
  }

  async pullAll() {
    for (const id of this.plugged.keys()) await this.pull(id);
  }

  /** Takes the card out of a reader, and puts another in at once if one is given. */
  async changeCard(id: string, filename?: string) {
    const device = `${id}-medium`;
    await this.tell("eject", { device, force: true });
    if (filename) await this.tell("blockdev-change-medium", { device, filename, format: "raw" });
  }

  private async tell(execute: string, args = {}) {
    const { error } = JSON.parse(await this.monitor.ask(JSON.stringify({ execute, arguments: args })));
    if (error) throw new Error(`${execute}: ${error.desc}`);
  }
}
