"""The Volterra model that keeps every coefficient, and learns one step ahead."""
