import { expect, test } from "vitest";
import { isPublicAddress } from "./address.ts";

const words = (text) => text.trim().split(/\s+/);

test("addresses of the open internet are public", () => {
  const addresses = words("1.1.1.1 9.255.255.255 11.0.0.0 100.128.0.0 172.15.255.255 172.32.0.0 2606:4700::1111");
  expect(addresses.filter(isPublicAddress)).toEqual(addresses);
});

test("no other is, however it is written", () => {
  const addresses = words(`
    0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 100.100.100.200 127.0.0.1 127.9.9.9 169.254.169.254 168.63.129.16 172.16.0.0
    172.31.255.255 192.0.0.192 192.0.2.1 192.168.1.1 198.18.0.1 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1
    255.255.255.255 :: ::1 ::7f00:1 ::127.0.0.1 ::ffff:127.0.0.1 ::ffff:a00:1 ::ffff:0:a00:1 64:ff9b::a00:1 64:ff9b:1::1
    100::1 2001::1 2001:db8::1 2002:a00:1:: fc00::1 fd00:ec2::254 fe80::1 fe80::1%eth0 fec0::1 ff02::1
    0177.0.0.1 0x7f.1 2130706433 1.1 example.com
  `);
  expect([...addresses, ""].filter(isPublicAddress)).toEqual([]);
});
