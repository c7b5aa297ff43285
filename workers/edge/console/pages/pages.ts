import type { Page } from "../visit.ts";
import { agentSettingsPage } from "./agent-settings.tsx";
import { agentsPage } from "./agents.tsx";
import { auditPages } from "./audit.tsx";
import { deadLettersPage } from "./dead-letters.tsx";
import { deletionPage } from "./deletion.tsx";
import { devicesPage } from "./devices.tsx";
import { dnsPage } from "./dns.tsx";
import { domainsPage, homePage } from "./domains.tsx";
import { keysPage } from "./keys.tsx";
import { mailboxPage } from "./mailbox.tsx";
import { overviewPage } from "./overview.tsx";
import { destinationPage, queuePage } from "./queue.tsx";
import { roomsPage } from "./rooms.tsx";
import { settingsPage } from "./settings.tsx";
import { tracePage } from "./trace.tsx";

export const PAGES: Page[] = [
  homePage,
  domainsPage,
  overviewPage,
  dnsPage,
  keysPage,
  agentsPage,
  mailboxPage,
  deadLettersPage,
  agentSettingsPage,
  devicesPage,
  queuePage,
  destinationPage,
  tracePage,
  settingsPage,
  deletionPage,
  roomsPage,
  ...auditPages,
];
