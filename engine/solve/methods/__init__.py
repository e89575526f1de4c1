"""The five methods. They share the model, and differ in the cases that they choose and how they weigh them."""
