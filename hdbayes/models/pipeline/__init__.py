"""The stages that every panel goes through, written once. A family supplies a `Method`."""
