"""The code behind the chapter on the instrument restriction."""
