"""The physics in readable numpy: scenarios, draws, channels, designs and their scores."""
