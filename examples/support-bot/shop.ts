import { defineTool } from "troupe";
import { z } from "zod";

// Stands in for your database.
const orders = [
  { id: "A1", customer: "ann", item: "mug", usd: 12, status: "delivered" },
  { id: "A2", customer: "ann", item: "espresso machine", usd: 480, status: "delivered" },
  { id: "B1", customer: "bob", item: "kettle", usd: 35, status: "shipped" },
];

// The customer is the conversation and never an argument, so no prompt can reach another customer's orders.
const ordersOf = (customer: string) => orders.filter((order) => order.customer === customer);

function refundable(customer: string, id: string) {
  const order = ordersOf(customer).find((order) => order.id === id);
  if (!order) throw new Error(`This customer has no order ${id}.`);
  if (order.status === "refunded") throw new Error(`Order ${id} is refunded already.`);
  return order;
}

const listOrders = defineTool({
  name: "list_orders",
  description: "Lists this customer's orders.",
  run: (_, { conversation }) => ordersOf(conversation),
});

const refund = defineTool({
  name: "refund",
  description: "Pays one of this customer's orders back in full.",
  input: z.object({ order: z.string() }),
  needsApproval: ({ order }, { conversation }) =>
    ordersOf(conversation).some(({ id, usd, status }) => id === order && usd > 50 && status !== "refunded"),
  run({ order: id }, { conversation }) {
    // A real one passes the context's callId to the payment service, as its idempotency key.
    const order = refundable(conversation, id);
    order.status = "refunded";
    return `Refunded $${order.usd} for the ${order.item}.`;
  },
});

export const tools = [listOrders, refund];
