import { z } from "zod";
import { pathFrom } from "../platform/yaml.ts";
import { SCHEMES, secretSchema, urlProblem } from "./endpoint.ts";
import { profileSchema, profilesOf } from "./link/profiles.ts";

function endpointSchema(folder: string, kind: keyof typeof SCHEMES) {
  return z
    .strictObject({
      url: z.string().trim(),
      allowPlain: z.boolean().default(false),
      ca: pathFrom(folder).optional(),
      cert: pathFrom(folder).optional(),
      key: pathFrom(folder).optional(),
    })
    .superRefine(({ url, allowPlain }, context) => {
      const message = urlProblem(url, SCHEMES[kind], allowPlain, "set allowPlain: true");
      if (message) context.addIssue({ code: "custom", path: ["url"], message });
    });
}

export function uplinkSettings(folder: string) {
  return z
    .strictObject({
      mqtt: endpointSchema(folder, "mqtt")
        .safeExtend({
          username: z.string().optional(),
          password: secretSchema(folder).optional(),
          /** Off unless asked for, since other programs may read the topic as plain JSON. */
          packChain: z.boolean().optional(),
          alpn: z
            .string()
            .regex(/^[!-~]{1,255}$/, "write one name, like mqtt")
            .optional(),
          version: z.literal([5, "3.1.1"]).default(5),
        })
        .optional(),
      https: endpointSchema(folder, "https")
        .safeExtend({ token: secretSchema(folder) })
        .optional(),
      folder: pathFrom(folder).optional(),
      priority: z.record(z.string(), z.number()).default({}),
      profile: z.string().default("broadband"),
      profiles: z.record(z.string(), profileSchema).default({}),
    })
    .superRefine((settings, context) => {
      const names = profilesOf(settings).map(({ name }) => name);
      if (names.includes(settings.profile)) return;
      context.addIssue({ code: "custom", path: ["profile"], message: `choose one of ${names.join(", ")}` });
    });
}

export type UplinkSettings = z.infer<ReturnType<typeof uplinkSettings>>;
export type MqttSettings = NonNullable<UplinkSettings["mqtt"]>;
export type HttpsSettings = NonNullable<UplinkSettings["https"]>;
